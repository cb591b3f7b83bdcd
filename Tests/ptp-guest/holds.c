// Usage: holds DEVICE PORT
// Asks the oracle on loopback for the time, reading the device just before and after, and checks each answer against the device.
#include <arpa/inet.h>
#include <err.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define SECOND 1000000000LL
#define BEHIND_TAI (37 * SECOND)
#define REQUESTS 500

// The frames of Net/Protocol/Wire/OracleMessages.cs, each with its length.
#pragma pack(1)
struct hello { uint32_t length, magic; uint16_t version, core; };
struct welcome { uint32_t length; uint8_t body[30]; };
struct request { uint32_t length, call; uint8_t kind; };
struct reply { uint32_t length, call; uint8_t fault; int64_t earliest, latest; };
#pragma pack()

static int64_t device_time(int device)
{
	struct timespec time;

	if (clock_gettime((~(unsigned)device << 3) | 3, &time) != 0)
		err(1, "cannot read the device");
	return time.tv_sec * SECOND + time.tv_nsec - BEHIND_TAI;
}

static void exchange(int oracle, const void *request, ssize_t sent, void *reply, ssize_t received)
{
	if (write(oracle, request, sent) != sent || recv(oracle, reply, received, MSG_WAITALL) != received)
		errx(1, "the oracle did not answer");
}

int main(int count, char **arguments)
{
	if (count != 3)
		errx(2, "usage: holds DEVICE PORT");

	struct sockaddr_in address = { AF_INET, htons(atoi(arguments[2])), { htonl(INADDR_LOOPBACK) }, { 0 } };
	int device = open(arguments[1], O_RDONLY), oracle = socket(AF_INET, SOCK_STREAM, 0);
	if (device < 0 || connect(oracle, (struct sockaddr *)&address, sizeof address) != 0)
		err(1, "cannot open the device or reach the oracle");

	struct hello hello = { sizeof hello - 4, 0x4F46324B, 1, 0 };
	struct welcome welcome;
	exchange(oracle, &hello, sizeof hello, &welcome, sizeof welcome);

	int64_t first = 0, last = 0, narrowest = INT64_MAX, quickest = INT64_MAX;
	for (uint32_t call = 1; call <= REQUESTS; call++) {
		struct request request = { sizeof request - 4, call, 1 };
		struct reply reply;
		int64_t before = device_time(device);
		exchange(oracle, &request, sizeof request, &reply, sizeof reply);
		int64_t after = device_time(device);

		if (reply.call != call || reply.fault != 0)
			errx(1, "request %u got fault %u", call, reply.fault);
		if (reply.latest < before || reply.earliest > after)
			errx(1, "[%ld, %ld] misses the device's [%ld, %ld]", reply.earliest, reply.latest, before, after);

		first = call == 1 ? reply.earliest : first;
		last = reply.earliest;
		narrowest = reply.latest - reply.earliest < narrowest ? reply.latest - reply.earliest : narrowest;
		quickest = after - before < quickest ? after - before : quickest;
		usleep(4000);
	}

	if (last - first < SECOND)
		errx(1, "the interval did not advance");
	printf("%d intervals held the device's time and advanced by %ld ms; narrowest %ld us, quickest round trip %ld us\n",
	       REQUESTS, (last - first) / 1000000, narrowest / 1000, quickest / 1000);
	return 0;
}
