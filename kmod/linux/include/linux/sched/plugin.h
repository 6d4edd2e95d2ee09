/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A partitioned scheduling class whose decisions come from a module.
 *
 * The module attaches its own data to a task, which pins the module until
 * the task exits. Only such a task can enter the class, and the CPU on which
 * it does so is its home. Only the module can move it to another CPU while it
 * is in the class.
 *
 * Each task of the class has an urgency: a positive number, larger if the
 * task is more urgent. It orders the waiters of futexes and rt_mutexes, and
 * the owner of an rt_mutex inherits it. A task outside the class that has an
 * urgency is a guest: either it has inherited one, or it is cleaning up after
 * its exit. A guest stays in Linux's real-time class, and the plugin decides
 * whether it runs ahead of the plugin's own tasks.
 *
 * The low bits of an urgency are its domain, which all the tasks of one CPU
 * must share. On a CPU of another domain, an urgency counts for nothing.
 */
#ifndef _LINUX_SCHED_PLUGIN_H
#define _LINUX_SCHED_PLUGIN_H

#include <linux/sched.h>

#define SCHED_DOMAIN_BITS	20

/* Points at which overheads can be timed, and the task passed at each. */
enum sched_probe {
	SCHED_PROBE_PICKING,		/* the outgoing task */
	SCHED_PROBE_PICKED,		/* the chosen task */
	SCHED_PROBE_SWITCHING,		/* the incoming task */
	SCHED_PROBE_SWITCHED,		/* the incoming task */
	SCHED_PROBE_FINISHED,		/* the incoming task */
	SCHED_PROBE_IPI_SENT,		/* the task on the receiving CPU */
	SCHED_PROBE_IPI_RECEIVED,	/* the task on the receiving CPU */
	SCHED_PROBE_TICKING,		/* the interrupted task */
	SCHED_PROBE_TICKED,		/* the interrupted task */
	/* After a sleep timer has woken a task of the class. */
	SCHED_PROBE_WOKEN,		/* the interrupted task */
	SCHED_PROBE_MOVING,		/* the task that is to be moved */
	SCHED_PROBE_MOVED,		/* the same, if it was moved */
};

/* What else could run on a CPU. */
struct sched_rivals {
	/* That of the most urgent guest, or 0 if there is none. */
	int guest_urgency;
	/* Whether any task outside the class is runnable. */
	bool linux_waits;
};

/* For how long a dying task keeps its urgency, in nanoseconds. */
struct sched_reserve {
	u64 at_once;
	/* After that, this much at the start of each further period. */
	u64 budget;
	u64 period;
};

/* Why a task of the class stopped being runnable on its CPU. */
enum sched_block {
	SCHED_BLOCK_SLEEP,		/* in a wait that any signal ends */
	SCHED_BLOCK_KERNEL,		/* on a page, a lock or a device */
	SCHED_BLOCK_STOP,		/* job control, a tracer or the freezer */
};

/* What pick() may return in place of a task of the class. */
#define SCHED_PICK_LINUX	0	/* the idle task, unless linux_waits */
#define SCHED_PICK_GUEST	1	/* only if there is one */

/* What switch_out() returns for a task that stays on its CPU. */
#define SCHED_STAY		-1

/* Every member is required. @data is what was attached to the task. */
struct sched_plugin {
	struct module *owner;

	/*
	 * Under the run-queue lock of the task's CPU, maybe from another CPU.
	 * admit() returns the task's urgency or an error, and after a success
	 * enter() always follows.
	 */
	int (*admit)(void *data, int cpu);
	void (*enter)(void *data, bool runnable, bool running);
	void (*leave)(void *data);
	/* Returns whether no other task of the class on @cpu is more urgent. */
	bool (*wake)(void *data, int cpu);
	void (*block)(void *data, enum sched_block why);
	void (*yield)(void *data);
	void (*tick)(void *data);
	/* The urgency that the task now inherits, or 0. */
	void (*inherit)(void *data, int urgency);
	/* Whether pick() would choose something else than it did last. */
	bool (*should_preempt)(int cpu, struct sched_rivals rivals);
	/* Called only if a task of the class is runnable on @cpu. */
	struct task_struct *(*pick)(int cpu, struct sched_rivals rivals);
	/* Real switches only, whichever class the other task is in. */
	void (*switch_in)(void *data);
	/* Returns a CPU to which the task is moved after the switch, or SCHED_STAY. */
	int (*switch_out)(void *data, bool to_stop_class);
	/* Whether @cpu must stay online although it has no task of the class. */
	bool (*needs_cpu)(int cpu);

	/*
	 * Under the run-queue locks of the task's CPU and of @cpu. Returns
	 * whether the task moves, which it can only if @possible. The plugin
	 * sees no block() or wake() for a move, but inherit() follows it.
	 */
	bool (*move)(void *data, int cpu, bool possible);

	/* In the task itself; these may sleep. exit() precedes leave(). */
	void (*user_return)(void *data);
	/* The end of an absolute CLOCK_MONOTONIC sleep; 0 once it is over. */
	void (*sleep_until)(void *data, ktime_t wake_time);
	/* @child has yet to run for the first time. */
	void (*fork)(void *data, struct task_struct *child);
	/* The program has run its last instruction: exec, a core dump or exit. */
	void (*program_ended)(void *data);
	void (*exit)(void *data);
	/* The dying task is about to leave the class. */
	struct sched_reserve (*reserve)(void *data);
	void (*detach)(void *data);

	/* On any task, with preemption off. */
	/* Returns whether interrupt_done() is to follow. */
	bool (*interrupt)(void);
	void (*interrupt_done)(void);
	void (*probe)(enum sched_probe point, struct task_struct *p);
	/* A probe: a sleep timer that was set for @due is about to wake a task. */
	void (*sleep_timer)(ktime_t due);
};

static inline bool sched_plugin_task(const struct task_struct *p)
{
	return IS_ENABLED(CONFIG_SCHED_PLUGIN) && p->policy == SCHED_PLUGIN;
}

#ifdef CONFIG_SCHED_PLUGIN

int sched_plugin_register(const struct sched_plugin *ops);
void sched_plugin_unregister(void);
int sched_plugin_attach(struct task_struct *p, void *data);
void sched_plugin_call_on_user_return(struct task_struct *p);
void sched_plugin_reconsider(int cpu);
void sched_plugin_move(struct task_struct *p, int cpu);
void sched_plugin_evict(struct task_struct *p);
void sched_plugin_enable_probes(bool on);

bool sched_plugin_has_tasks(int cpu);
void sched_plugin_sleep_until(ktime_t wake_time);
void sched_plugin_forked(struct task_struct *child);
void sched_plugin_program_ended(void);
void sched_plugin_core_dump(void);
void sched_plugin_exit(void);
void sched_plugin_interrupt(void);
void __sched_plugin_interrupt_done(void);
void __sched_plugin_user_return(void);
void __sched_plugin_probe(enum sched_probe point, struct task_struct *p);
void __sched_plugin_sleep_timer(ktime_t due);

/*
 * Not a static key: when QEMU emulates CPUs in parallel, one of them can keep
 * running the breakpoint that patching put into the scheduler, and oops.
 */
extern bool sched_plugin_probing;

DECLARE_PER_CPU(bool, sched_plugin_times_interrupt);

static __always_inline void sched_plugin_probe(enum sched_probe point, struct task_struct *p)
{
	if (unlikely(READ_ONCE(sched_plugin_probing)))
		__sched_plugin_probe(point, p);
}

static __always_inline void sched_plugin_sleep_timer(ktime_t due)
{
	if (unlikely(READ_ONCE(sched_plugin_probing)))
		__sched_plugin_sleep_timer(due);
}

static __always_inline void sched_plugin_interrupt_done(void)
{
	if (unlikely(__this_cpu_read(sched_plugin_times_interrupt)))
		__sched_plugin_interrupt_done();
}

static inline void sched_plugin_user_return(void)
{
	if (unlikely(READ_ONCE(current->plugin.call_on_return)))
		__sched_plugin_user_return();
}

/* The task's urgency, with what it inherits; 0 if it has none. */
static inline int sched_plugin_urgency(const struct task_struct *p)
{
	return max(READ_ONCE(p->plugin.urgency), READ_ONCE(p->plugin.inherited));
}

static inline int sched_plugin_own_urgency(const struct task_struct *p)
{
	return READ_ONCE(p->plugin.urgency);
}

/* Only for a task of the class. */
static inline int sched_plugin_home(const struct task_struct *p)
{
	return READ_ONCE(p->plugin.home);
}

#else

static inline bool sched_plugin_has_tasks(int cpu) { return false; }
static inline void sched_plugin_sleep_until(ktime_t wake_time) { }
static inline void sched_plugin_forked(struct task_struct *child) { }
static inline void sched_plugin_program_ended(void) { }
static inline void sched_plugin_core_dump(void) { }
static inline void sched_plugin_exit(void) { }
static inline void sched_plugin_interrupt(void) { }
static inline void sched_plugin_interrupt_done(void) { }
static inline void sched_plugin_user_return(void) { }
static inline void sched_plugin_probe(enum sched_probe point, struct task_struct *p) { }
static inline void sched_plugin_sleep_timer(ktime_t due) { }
static inline int sched_plugin_urgency(const struct task_struct *p) { return 0; }
static inline int sched_plugin_own_urgency(const struct task_struct *p) { return 0; }
static inline int sched_plugin_home(const struct task_struct *p) { return 0; }

#endif /* CONFIG_SCHED_PLUGIN */

/* An urgency as a key that sorts ahead of every ->prio, SCHED_DEADLINE's too. */
static inline int sched_plugin_sort_key(int urgency)
{
	return -1 - urgency;
}

#endif /* _LINUX_SCHED_PLUGIN_H */
