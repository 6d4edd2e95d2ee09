// SPDX-License-Identifier: GPL-2.0
/*
 * For tests: reading /proc/stop_machine runs the stopper thread on every CPU
 * at once. Taking a CPU offline would first wait for ordinary threads, which
 * real-time tasks may be keeping from running.
 */
#include <linux/proc_fs.h>
#include <linux/stop_machine.h>

static int do_nothing(void *unused)
{
	return 0;
}

static int stop_on_read(struct seq_file *file, void *unused)
{
	return stop_machine(do_nothing, NULL, NULL);
}

static int __init offer_stop_machine(void)
{
	proc_create_single("stop_machine", 0400, NULL, stop_on_read);
	return 0;
}
late_initcall(offer_stop_machine);
