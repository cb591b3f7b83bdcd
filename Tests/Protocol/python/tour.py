#!/usr/bin/env python3
"""Tests k2.py against the node at K2FAST_SERVER, which must ask for the token in K2FAST_TOKEN and have several shards."""

import json
import os
import select
import struct
import time
import unittest
from collections.abc import Iterator
from contextlib import contextmanager

import k2
from k2 import Item, Request, Transaction


class Tour(unittest.TestCase):
    def setUp(self) -> None:
        self.db = k2.Client(os.environ["K2FAST_SERVER"], os.environ["K2FAST_TOKEN"])
        self.addCleanup(lambda: self.db.socket.close())

    @contextmanager
    def fails(self, code: str) -> Iterator[None]:
        with self.assertRaises(k2.Failure) as caught:
            yield
        self.assertEqual(caught.exception.code, code, caught.exception)

    def lose_reply(self, request: Request) -> None:
        self.db.send(request)
        select.select([self.db.socket], [], [])

    def test_handshake_map_ping_and_status(self) -> None:
        self.assertEqual(self.db.most_written, 64 << 20)
        self.assertEqual([member[:4] for member in self.db.map.members], [(0, "", 0, "")])
        self.assertGreater(len(self.db.map.cores), 1)
        self.assertEqual(vars(k2.Map(k2.Reader(self.db.call(Request(k2.MAP)).body))), vars(self.db.map))
        self.assertAlmostEqual(self.db.call(Request(k2.PING)).at[0] / 1e9, time.time(), delta=120)
        self.assertIsInstance(json.loads(self.db.call(Request(k2.STATUS)).body), dict)

    def test_a_wrong_token_is_denied(self) -> None:
        self.db.socket.close()
        self.db.token = "wrong"
        with self.fails("denied"):
            self.db.connect()

    def test_get_and_put(self) -> None:
        self.assertIsNone(self.db.get(b"plain"))
        first = self.db.put(b"plain", b"")
        self.assertEqual(self.db.get(b"plain"), b"")
        self.assertGreater(self.db.put(b"plain", b"\xff" * 2**20), first)
        self.assertEqual(self.db.get(b"plain"), b"\xff" * 2**20)
        self.assertEqual(self.db.call(Request(k2.BATCH, k2.AS_OF, [Item(k2.GET, b"plain")], at=first)).values(), [b""])

    def test_keys_of_every_shape_find_their_recorder(self) -> None:
        sizes = [*range(1, 260, 3), 1024, 1025, 8192]
        for key in [b"k" * size for size in sizes] + [b"a{tag}b", b"a{}{b}", b"a}{b", b"{{a}}"]:
            self.db.put(key, b"here")
            self.assertEqual(self.db.get(key), b"here")

    def test_a_batch_runs_the_branch_that_its_conditions_pick(self) -> None:
        batch = [Item(k2.IF_ABSENT, b"lock"), Item(k2.PUT, b"lock", b"mine"), Item(k2.ADD, b"taken", struct.pack("<q", -2)),
                 Item(k2.ELSE), Item(k2.GET, b"lock")]
        won, lost = self.db.batch(*batch), self.db.batch(*batch)
        self.assertEqual((won.flags, won.values()), (k2.COMMITTED, [b"-2"]))
        self.assertEqual((lost.flags, lost.values()), (k2.CONDITION_FAILED, [b"mine"]))
        self.assertEqual(self.db.batch(Item(k2.IF_EQUAL, b"lock", b"mine"), Item(k2.DELETE, b"lock")).flags, k2.COMMITTED)
        self.assertIsNone(self.db.get(b"lock"))

    def test_a_transaction_scans_its_own_writes_in_pages(self) -> None:
        rows = [(b"row/%02d" % i, b"%d" % i) for i in range(20)]
        self.db.batch(*(Item(k2.PUT, *row) for row in rows[:10]), Item(k2.PUT, b"row/gone"))
        tx = Transaction(self.db)
        self.assertEqual(tx.get(b"row/03"), b"3")
        tx.delete(b"row/gone")
        for row in rows[10:]:
            tx.put(*row)
        self.assertEqual(list(tx.scan(b"row/", b"row0", page=3)), rows)
        self.assertEqual(list(tx.scan(b"row/", b"row0", page=3, reverse=True)), rows[::-1])
        tx.commit()
        self.assertEqual(self.db.get(b"row/19"), b"19")

    def test_increments_have_no_result_and_an_add_keeps_its_bounds(self) -> None:
        self.assertTrue(self.db.features & k2.COUNTERS)
        self.assertEqual(self.db.batch(Item(k2.INCREMENT, b"stock", struct.pack("<q", 3))).values(), [])
        take_two = Item(k2.ADD, b"stock", struct.pack("<qqq", -2, 0, 10))
        self.assertEqual(self.db.batch(take_two).values(), [b"1"])
        with self.fails("out_of_bounds"):
            self.db.batch(take_two)
        self.assertEqual(self.db.get(b"stock"), b"1")

    def test_an_empty_step_confirms_a_provisional_read(self) -> None:
        self.assertTrue(self.db.features & k2.PROVISIONAL_READS)
        self.db.put(b"hot", b"1")
        tx = Transaction(self.db)
        self.assertEqual(self.db.call(tx.step(Item(k2.PROVISIONAL_GET_FOR_UPDATE, b"hot"))).values(), [b"1"])
        self.assertFalse(self.db.call(tx.step()).flags & k2.PROVISIONAL)
        tx.rollback()

    def test_a_rollback_leaves_nothing(self) -> None:
        tx = Transaction(self.db)
        tx.put(b"undone", b"1")
        self.assertEqual(tx.get(b"undone", for_update=True), b"1")
        tx.rollback()
        self.assertIsNone(self.db.get(b"undone"))

    def test_a_conflict_is_retried_with_a_reservation(self) -> None:
        early = Transaction(self.db)
        early.get(b"contested")
        self.db.get(b"contested")
        early.put(b"contested", b"1")
        with self.fails("conflict"):
            early.commit()
        again = Transaction(self.db, reserve=[b"contested"])
        self.assertIsNone(again.get(b"contested"))
        again.put(b"contested", b"2")
        again.commit()
        self.assertEqual(self.db.get(b"contested"), b"2")

    def test_errors_leave_the_connection_usable(self) -> None:
        self.db.put(b"word", b"not a number")
        with self.fails("invalid"):
            self.db.batch(Item(k2.ADD, b"word", struct.pack("<q", 1)))
        with self.fails("too_large"):
            self.db.put(b"word", bytes(2**20 + 1))
        misplaced = self.db.batch_request(Item(k2.PUT, b"word"))
        misplaced.recorder = len(self.db.map.cores)
        with self.fails("invalid"):
            self.db.commit(misplaced)
        self.assertEqual(self.db.get(b"word"), b"not a number")

    def test_a_batch_whose_reply_was_lost_is_settled_with_its_results(self) -> None:
        request = self.db.batch_request(Item(k2.ADD, b"once", struct.pack("<q", 7)))
        self.lose_reply(request)
        self.assertEqual(self.db.settle(request).values(), [b"7"])
        self.assertEqual(self.db.get(b"once"), b"7")

    def test_a_transaction_whose_reply_was_lost_is_settled(self) -> None:
        tx = Transaction(self.db)
        tx.get(b"settled", for_update=True)
        tx.put(b"settled", b"yes")
        request = tx.last_step()
        self.lose_reply(request)
        self.assertTrue(self.db.settle(request).flags & k2.COMMITTED)
        self.assertEqual(self.db.get(b"settled"), b"yes")

    def test_a_commit_settled_as_lost_can_never_arrive(self) -> None:
        request = self.db.batch_request(Item(k2.PUT, b"late", b"1"))
        with self.fails("unavailable"):
            self.db.settle(request)
        with self.assertRaises(k2.Failure):
            self.db.call(request)
        self.assertIsNone(self.db.get(b"late"))


if __name__ == "__main__":
    unittest.main()
