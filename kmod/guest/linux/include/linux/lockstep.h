/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _LINUX_LOCKSTEP_H
#define _LINUX_LOCKSTEP_H

#include <linux/types.h>

/* Adds to the number of reasons for which the spare CPUs must not run. */
void suspend_spare_cpus(int change);

/*
 * Starts the CPU that QEMU made at this index, outside Linux. In each of its
 * turns it sets its timer, with interrupts off, and ends the turn. The timer is
 * set for eight times as long as has passed since its last turn, or for
 * @longest_ns if that is less.
 */
void arch_start_spare_cpu(unsigned int index, u32 longest_ns);
void arch_stop_spare_cpu(unsigned int index);

#endif
