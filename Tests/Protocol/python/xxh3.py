#!/usr/bin/env python3
"""XXH3 with 64 bits and seed 0, which Python's standard library lacks. A real client would use the xxhash package."""

MASK = 2**64 - 1
P32 = (0x9E3779B1, 0x85EBCA77, 0xC2B2AE3D)
P64 = (0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5)
MIX = (0x165667919E3779F9, 0x9FB21C651E98DF25)
SECRET = bytes.fromhex(
    "b8fe6c3923a44bbe7c01812cf721ad1cded46de9839097db7240a4a4b7b3671fcb79e64eccc0e578825ad07dccff7221"
    "b8084674f743248ee03590e6813a264c3c2852bb91c300cb88d0658b1b532ea371644897a20df94e3819ef46a9deacd8"
    "a8fa763fe39c343ff9dcbbc7c70b4f1d8a51e04bcdb45931c89f7ec9d9787364eac5ac8334d3ebc3c581a0fffa1363eb"
    "170ddd51b7f0da49d316552629d4689e2b16be587d47a1fc8ff8b8d17ad031ce45cb3a8f95160428afd7fbcabb4b407e")


def xxh3(data: bytes) -> int:
    size = len(data)
    if size <= 16:
        return _short(data)
    if size > 240:
        return _long(data)
    total = size * P64[0]
    if size <= 128:
        for i in range((size + 31) // 32):
            total += _mix(data, 16 * i, 32 * i) + _mix(data, size - 16 * (i + 1), 32 * i + 16)
        return _avalanche(total)
    total = _avalanche(total + sum(_mix(data, 16 * i, 16 * i) for i in range(8)))
    total += sum(_mix(data, 16 * i, 16 * (i - 8) + 3) for i in range(8, size // 16))
    return _avalanche(total + _mix(data, size - 16, 119))


def _short(data: bytes) -> int:
    """For 1 to 16 bytes. A key is never empty."""
    size = len(data)
    if size <= 3:
        h = (data[-1] | size << 8 | data[0] << 16 | data[size >> 1] << 24) ^ _word(SECRET, 0, 4) ^ _word(SECRET, 4, 4)
        h = (h ^ h >> 33) * P64[1] & MASK
        h = (h ^ h >> 29) * P64[2] & MASK
        return h ^ h >> 32
    if size <= 8:
        h = (_word(data, size - 4, 4) | _word(data, 0, 4) << 32) ^ _word(SECRET, 8) ^ _word(SECRET, 16)
        h = (h ^ (h << 49 | h >> 15) ^ (h << 24 | h >> 40)) * MIX[1] & MASK
        h = (h ^ (h >> 35) + size) * MIX[1] & MASK
        return h ^ h >> 28
    low = _word(data, 0) ^ _word(SECRET, 24) ^ _word(SECRET, 32)
    high = _word(data, size - 8) ^ _word(SECRET, 40) ^ _word(SECRET, 48)
    return _avalanche(size + int.from_bytes(low.to_bytes(8, "little"), "big") + high + _fold(low, high))


def _long(data: bytes) -> int:
    lanes = [P32[2], P64[0], P64[1], P64[2], P64[3], P32[1], P64[4], P32[0]]

    def absorb(at: int, secret_at: int) -> None:
        for i in range(8):
            word = _word(data, at + 8 * i)
            keyed = word ^ _word(SECRET, secret_at + 8 * i)
            lanes[i ^ 1] = lanes[i ^ 1] + word & MASK
            lanes[i] = lanes[i] + (keyed & 0xFFFFFFFF) * (keyed >> 32) & MASK

    for stripe in range((len(data) - 1) // 64):
        absorb(64 * stripe, 8 * (stripe % 16))
        if stripe % 16 == 15:
            lanes[:] = [(lane ^ lane >> 47 ^ _word(SECRET, 128 + 8 * i)) * P32[0] & MASK for i, lane in enumerate(lanes)]
    absorb(len(data) - 64, 121)
    keyed = [lane ^ _word(SECRET, 11 + 8 * i) for i, lane in enumerate(lanes)]
    return _avalanche(len(data) * P64[0] + sum(_fold(keyed[i], keyed[i + 1]) for i in range(0, 8, 2)))


def _word(data: bytes, at: int, size: int = 8) -> int:
    return int.from_bytes(data[at:at + size], "little")


def _fold(left: int, right: int) -> int:
    product = left * right
    return product & MASK ^ product >> 64


def _mix(data: bytes, at: int, secret_at: int) -> int:
    return _fold(_word(data, at) ^ _word(SECRET, secret_at), _word(data, at + 8) ^ _word(SECRET, secret_at + 8))


def _avalanche(h: int) -> int:
    h &= MASK
    h = (h ^ h >> 37) * MIX[0] & MASK
    return h ^ h >> 32
