// SPDX-License-Identifier: GPL-2.0
/* A spare CPU of a lockstep guest. See kernel/lockstep.c. */
#include <linux/lockstep.h>
#include <linux/mm.h>
#include <linux/stringify.h>

#include <asm/apic.h>

/* A CPU starts below 1 MiB. Linux reserves all of that, and uses only the top. */
#define START	0x8000

extern const char spare_cpu_start[], spare_cpu_longest[];

/* The local APIC's timer and the time-stamp counter both count nanoseconds. */
asm(".pushsection .rodata\n"
    ".code16\n"
    "spare_cpu_start:\n"
    /* Protected mode, for a data segment that reaches the local APIC. */
    "	lgdtl	%cs:(2f - spare_cpu_start)\n"
    "	movl	%cs:(spare_cpu_longest - spare_cpu_start), %edi\n"
    "	movl	%cr0, %eax\n"
    "	orb	$1, %al\n"
    "	movl	%eax, %cr0\n"
    "	movw	$8, %ax\n"
    "	movw	%ax, %ds\n"
    "	movl	$" __stringify(APIC_DEFAULT_PHYS_BASE) ", %ebx\n"
    "	movl	$0x1ff, " __stringify(APIC_SPIV) "(%ebx)\n"
    "	movl	$" __stringify(APIC_TDR_DIV_1) ", " __stringify(APIC_TDCR) "(%ebx)\n"
    "	movl	$0xef, " __stringify(APIC_LVTT) "(%ebx)\n"
    "1:	rdtsc\n"
    "	xchgl	%eax, %esi\n"
    "	subl	%esi, %eax\n"
    "	imull	$-8, %eax\n"
    "	cmpl	%edi, %eax\n"
    "	cmova	%edi, %eax\n"
    "	movl	%eax, " __stringify(APIC_TMICT) "(%ebx)\n"
    "	pause\n"
    "	jmp	1b\n"
    /* The table of segments. Its unused first entry holds its size and place. */
    "2:	.word	15\n"
    "	.long	" __stringify(START) " + 2b - spare_cpu_start\n"
    "	.word	0\n"
    "	.quad	0x00cf93000000ffff\n"
    "spare_cpu_longest:\n"
    ".code64\n"
    ".popsection");

void arch_stop_spare_cpu(unsigned int index)
{
	apic_icr_write(APIC_INT_LEVELTRIG | APIC_INT_ASSERT | APIC_DM_INIT, index);
}

void arch_start_spare_cpu(unsigned int index, u32 longest_ns)
{
	size_t size = spare_cpu_longest - spare_cpu_start;
	char *code = __va(START);

	/* The other spare may be starting just now, so no byte may hold another value meanwhile. */
	memcpy(code, spare_cpu_start, size);
	memcpy(code + size, &longest_ns, sizeof(longest_ns));
	arch_stop_spare_cpu(index);
	apic_icr_write(APIC_DM_STARTUP | START >> 12, index);
}
