// SPDX-License-Identifier: GPL-2.0
/* A spare CPU of a lockstep guest. See kernel/lockstep.c. */
#include <linux/lockstep.h>
#include <linux/mm.h>
#include <linux/psci.h>
#include <uapi/linux/psci.h>

/* QEMU's virt machine has clusters of this size. */
#define CLUSTER	16

/* With 0, the spare CPUs turn themselves off. */
u32 spare_cpu_longest;

extern const char spare_cpu_start[];

/* It runs at its physical address. The timer counts nanoseconds. */
asm(".pushsection .text\n"
    "spare_cpu_start:\n"
    "	adrp	x5, spare_cpu_longest\n"
    "	mov	x0, #1\n"
    "	msr	cntv_ctl_el0, x0\n"
    "1:	mrs	x1, cntvct_el0\n"
    "	sub	x2, x1, x3\n"
    "	mov	x3, x1\n"
    "	ldr	w4, [x5, :lo12:spare_cpu_longest]\n"
    "	lsl	x2, x2, #3\n"
    "	cmp	x2, x4\n"
    "	csel	x2, x4, x2, hi\n"
    "	msr	cntv_tval_el0, x2\n"
    "	yield\n"
    "	cbnz	w4, 1b\n"
    "	msr	cntv_ctl_el0, xzr\n"
    /* PSCI_0_2_FN_CPU_OFF */
    "	mov	w0, #2\n"
    "	movk	w0, #0x8400, lsl #16\n"
    "	hvc	#0\n"
    ".popsection");

static unsigned long affinity(unsigned int index)
{
	return (index / CLUSTER) << 8 | index % CLUSTER;
}

void arch_stop_spare_cpu(unsigned int index)
{
	WRITE_ONCE(spare_cpu_longest, 0);
	while (psci_ops.affinity_info(affinity(index), 0) != PSCI_0_2_AFFINITY_LEVEL_OFF)
		cpu_relax();
}

void arch_start_spare_cpu(unsigned int index, u32 longest_ns)
{
	WRITE_ONCE(spare_cpu_longest, longest_ns);
	WARN_ON(psci_ops.cpu_on(affinity(index), __pa_symbol(spare_cpu_start)));
}
