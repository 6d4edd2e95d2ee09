// SPDX-License-Identifier: GPL-2.0
/*
 * Equal turns for the CPUs of a lockstep guest, and the proof of them.
 *
 * From version 8.1, QEMU runs its CPUs in rounds, and gives each the same share
 * of the time until the next timer. But when a timer fires, the round starts
 * again from the middle, so the later CPUs gain a turn. A timer that ends each
 * turn, as older versions need, therefore makes some CPUs much faster.
 *
 * So two spare CPUs, the last in each round, keep setting timers that never
 * fire. That keeps the turns short. It takes two, because QEMU also starts a
 * round again when a timer is set that is the next one due, and each spare's
 * new timer is later than the other's. The turns shrink as one of Linux's
 * timers comes near. The spares let them grow again only step by step, so the
 * turn that is gained when it fires is a few instructions long.
 */
#include <linux/completion.h>
#include <linux/cpu.h>
#include <linux/cpumask.h>
#include <linux/lockstep.h>
#include <linux/moduleparam.h>
#include <linux/mutex.h>
#include <linux/proc_fs.h>
#include <linux/sched/clock.h>
#include <linux/seq_file.h>
#include <linux/stop_machine.h>

#define SPARE_CPUS	2

/* How long the spare CPUs make a turn. With 0, there are none. */
static unsigned int spare_turn_ns __ro_after_init;
core_param(spare_turn_ns, spare_turn_ns, uint, 0);

static DEFINE_MUTEX(spares_lock);
static int suspensions = 1;

void suspend_spare_cpus(int change)
{
	unsigned int all = nr_cpu_ids + SPARE_CPUS;
	bool were_running;

	guard(mutex)(&spares_lock);
	were_running = !suspensions;
	suspensions += change;
	for (unsigned int index = nr_cpu_ids; spare_turn_ns && index < all; index++) {
		if (!suspensions)
			arch_start_spare_cpu(index, all * spare_turn_ns);
		else if (were_running)
			arch_stop_spare_cpu(index);
	}
}

/* Long enough for some hundreds of turns, and for several ticks. */
#define STEPS		10000
#define TRIALS		3

static DEFINE_PER_CPU(u64, loop_time);
static atomic_t turns;
static DECLARE_COMPLETION(loop_done);

static int time_loop(void *unused)
{
	static int running;
	int cpu = smp_processor_id();
	u64 start = local_clock();

	for (int step = 0; step < STEPS; step++) {
		asm volatile(".rept 100; nop; .endr");
		if (READ_ONCE(running) != cpu) {
			WRITE_ONCE(running, cpu);
			atomic_inc(&turns);
		}
	}
	this_cpu_write(loop_time, local_clock() - start);
	complete(&loop_done);
	return 0;
}

/* The stopper threads start at once, and share their CPUs with interrupts only. */
static void time_loop_on_each_cpu(void)
{
	static DEFINE_PER_CPU(struct cpu_stop_work, work);
	int cpu;

	atomic_set(&turns, 0);
	preempt_disable();
	for_each_online_cpu(cpu)
		stop_one_cpu_nowait(cpu, time_loop, NULL, per_cpu_ptr(&work, cpu));
	preempt_enable();
	for_each_online_cpu(cpu)
		wait_for_completion(&loop_done);
}

/* Turns cannot be seen within one step of the loop, so its length is taken off. */
static u64 mean_turn_ns(u64 loop_ns)
{
	unsigned int cpus = num_online_cpus();

	if (cpus == 1)
		return 0;
	return loop_ns / atomic_read(&turns) - loop_ns / (cpus * STEPS);
}

/*
 * By how many thousandths one loop takes longer on the slowest CPU than on the
 * fastest, and how many nanoseconds a turn takes. Interrupts can only add to
 * those, so the best trial counts.
 */
static int show_unsteadiness(struct seq_file *file, void *unused)
{
	static DEFINE_MUTEX(lock);
	u64 thousandths = U64_MAX, turn_ns = U64_MAX;

	guard(mutex)(&lock);
	guard(cpus_read_lock)();
	for (int trial = 0; trial < TRIALS; trial++) {
		u64 least = U64_MAX, most = 0;
		int cpu;

		time_loop_on_each_cpu();
		for_each_online_cpu(cpu) {
			least = min(least, per_cpu(loop_time, cpu));
			most = max(most, per_cpu(loop_time, cpu));
		}
		thousandths = min(thousandths, (most - least) * 1000 / least);
		turn_ns = min(turn_ns, mean_turn_ns(most));
	}
	seq_printf(file, "%llu %llu\n", thousandths, turn_ns);
	return 0;
}

static int __init start_lockstep(void)
{
	suspend_spare_cpus(-1);
	proc_create_single("unsteadiness", 0400, NULL, show_unsteadiness);
	return 0;
}
late_initcall(start_lockstep);
