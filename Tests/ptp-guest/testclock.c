// SPDX-License-Identifier: MIT
/*
 * Three PTP clocks that show one time, each offering a different way to read it: /dev/ptp0 a plain read, /dev/ptp1 the driver's
 * own bracket, and /dev/ptp2 a cross timestamp. The time starts in 2040, so it cannot be mistaken for the system clock.
 */
#include <linux/module.h>
#include <linux/ptp_clock_kernel.h>
#include <linux/timekeeping.h>

#define START_NS (2208988800LL * NSEC_PER_SEC)

static bool frozen;
module_param(frozen, bool, 0644);
MODULE_PARM_DESC(frozen, "The clocks go on answering, but stand still");

static ulong error_bound = 20000;
module_param(error_bound, ulong, 0644);
MODULE_PARM_DESC(error_bound, "The bound that the driver publishes, in nanoseconds");

static atomic64_t shown;

static s64 time_at(ktime_t raw)
{
	s64 time = READ_ONCE(frozen) ? atomic64_read(&shown) : START_NS + ktime_to_ns(raw);

	atomic64_set(&shown, time);
	return time;
}

static int read_plain(struct ptp_clock_info *info, struct timespec64 *time)
{
	*time = ns_to_timespec64(time_at(ktime_get_raw()));
	return 0;
}

static int read_bracketed(struct ptp_clock_info *info, struct timespec64 *time, struct ptp_system_timestamp *system)
{
	ptp_read_system_prets(system);
	read_plain(info, time);
	ptp_read_system_postts(system);
	return 0;
}

static int read_crossed(struct ptp_clock_info *info, struct system_device_crosststamp *stamps)
{
	stamps->sys_realtime = ktime_get_real();
	stamps->sys_monoraw = ktime_get_raw();
	stamps->device = time_at(stamps->sys_monoraw);
	return 0;
}

static int refuse_to_set(struct ptp_clock_info *info, const struct timespec64 *time)
{
	return -EOPNOTSUPP;
}

#define COMMON .owner = THIS_MODULE, .settime64 = refuse_to_set

static struct ptp_clock_info infos[] = {
	{ COMMON, .name = "plain", .gettime64 = read_plain },
	{ COMMON, .name = "bracketed", .gettimex64 = read_bracketed },
	{ COMMON, .name = "crossed", .gettime64 = read_plain, .getcrosststamp = read_crossed },
};

/* There is no way to unload: the guest is thrown away, and stops at once if this fails. */
static int __init register_clocks(void)
{
	size_t index;

	for (index = 0; index < ARRAY_SIZE(infos); index++) {
		if (IS_ERR_OR_NULL(ptp_clock_register(&infos[index], NULL)))
			return -ENODEV;
	}
	return 0;
}

module_init(register_clocks);
MODULE_DESCRIPTION("PTP clocks for testing an oracle");
MODULE_LICENSE("Dual MIT/GPL");
