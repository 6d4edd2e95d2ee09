// SPDX-License-Identifier: GPL-2.0
/*
 * The plugin scheduling class. See <linux/sched/plugin.h>.
 */
#include <linux/module.h>
#include <linux/resume_user_mode.h>
#include <linux/task_work.h>

/*
 * A task with data attached pins the module, so code that acts for one reads
 * this freely. All other readers run with preemption off.
 */
static const struct sched_plugin *plugin;

bool sched_plugin_probing __read_mostly;
DEFINE_PER_CPU(bool, sched_plugin_times_interrupt);

int sched_plugin_register(const struct sched_plugin *ops)
{
	return cmpxchg(&plugin, NULL, ops) ? -EBUSY : 0;
}
EXPORT_SYMBOL_GPL(sched_plugin_register);

/* For the module's exit function: by then no task has data attached. */
void sched_plugin_unregister(void)
{
	sched_plugin_enable_probes(false);
	WRITE_ONCE(plugin, NULL);
	synchronize_rcu();
}
EXPORT_SYMBOL_GPL(sched_plugin_unregister);

/* The caller holds a reference to the module. */
int sched_plugin_attach(struct task_struct *p, void *data)
{
	guard(raw_spinlock_irqsave)(&p->pi_lock);

	if (p->flags & (PF_EXITING | PF_KTHREAD))
		return -ESRCH;
	if (p->plugin.data)
		return -EEXIST;

	__module_get(plugin->owner);
	smp_store_release(&p->plugin.data, data);
	return 0;
}
EXPORT_SYMBOL_GPL(sched_plugin_attach);

void sched_plugin_sleep_until(ktime_t wake_time)
{
	void *data = READ_ONCE(current->plugin.data);

	if (data)
		plugin->sleep_until(data, wake_time);
}

void sched_plugin_forked(struct task_struct *child)
{
	void *data = READ_ONCE(current->plugin.data);

	if (data)
		plugin->fork(data, child);
}

void sched_plugin_program_ended(void)
{
	void *data = READ_ONCE(current->plugin.data);

	if (data)
		plugin->program_ended(data);
}

/* Every change goes through here, so that a task is a guest exactly when it should be. */
static void set_urgency(struct rq *rq, struct task_struct *p, int *field, int urgency)
{
	bool may_be_guest = p->sched_class == &rt_sched_class && task_on_rq_queued(p);

	if (may_be_guest && sched_plugin_urgency(p))
		sched_plugin_dequeue_guest(rq, p);
	WRITE_ONCE(*field, urgency);
	if (may_be_guest && sched_plugin_urgency(p))
		sched_plugin_enqueue_guest(rq, p);
}

static bool is_dying(struct task_struct *p)
{
	return p->flags & (PF_EXITING | PF_SIGNALED);
}

/* Frees a task that has left the class from its one CPU. */
static void unconfine(struct task_struct *p)
{
	/* This also forgets the mask that the task asked for, which would narrow any other. */
	struct affinity_context context = { .flags = SCA_USER };
	cpumask_var_t allowed;

	if (!alloc_cpumask_var(&allowed, GFP_KERNEL))
		return;
	cpuset_cpus_allowed(p, allowed);
	context.new_mask = allowed;
	__set_cpus_allowed_ptr(p, &context);
	kfree(context.user_mask);
	free_cpumask_var(allowed);
}

/* Makes an ordinary task of one that has been killed, so that it can die on any CPU. */
void sched_plugin_evict(struct task_struct *p)
{
	static const struct sched_param none;

	if (!sched_setscheduler_nocheck(p, SCHED_NORMAL, &none))
		unconfine(p);
}
EXPORT_SYMBOL_GPL(sched_plugin_evict);

/* Gives a dying task its urgency and takes it away, as its reserve says. */
struct exit_timer {
	struct hrtimer timer;
	struct callback_head stop;
	struct task_struct *task;
	struct sched_reserve reserve;
	int urgency;
	bool is_urgent;
	ktime_t next_period;
};

static void set_own_urgency(struct task_struct *p, int urgency)
{
	struct rq_flags rf;
	struct rq *rq = task_rq_lock(p, &rf);

	set_urgency(rq, p, &p->plugin.urgency, urgency);
	task_rq_unlock(rq, p, &rf);
}

/* Returns when the urgency ends. */
static ktime_t begin_period(struct exit_timer *exit, u64 budget)
{
	ktime_t now = ktime_get();

	exit->is_urgent = true;
	exit->next_period = ktime_add_safe(now, exit->reserve.period);
	return ktime_add_safe(now, budget);
}

static enum hrtimer_restart exit_timer_fired(struct hrtimer *timer)
{
	struct exit_timer *exit = container_of(timer, struct exit_timer, timer);

	if (exit->is_urgent) {
		exit->is_urgent = false;
		hrtimer_set_expires(timer, exit->next_period);
	} else {
		hrtimer_set_expires(timer, begin_period(exit, exit->reserve.budget));
	}
	set_own_urgency(exit->task, exit->is_urgent ? exit->urgency : 0);
	return HRTIMER_RESTART;
}

/* Runs once the task's memory and files are gone, unless io_uring runs task work sooner. */
static void stop_exit_timer(struct callback_head *stop)
{
	struct exit_timer *exit = container_of(stop, struct exit_timer, stop);

	hrtimer_cancel(&exit->timer);
	if (current->mm)
		set_own_urgency(current, 0);
	kfree(exit);
}

/*
 * The module must be free of a task before its parent can reap it, so the
 * dying task cleans up outside the class. That can take any time, so it is a
 * guest only within its reserve, and only at home. Otherwise it runs wherever
 * the class leaves a CPU to Linux.
 */
static void leave_to_die(void *data)
{
	static const struct sched_param lowest = { .sched_priority = 1 };
	struct task_struct *p = current;
	struct sched_reserve reserve;
	struct exit_timer *exit;

	if (!plugin_policy(READ_ONCE(p->policy)))
		return;
	reserve = plugin->reserve(data);
	sched_setscheduler_nocheck(p, SCHED_FIFO, &lowest);
	unconfine(p);

	exit = kzalloc(sizeof(*exit), GFP_NOWAIT | __GFP_NOWARN);
	if (!exit) {
		set_own_urgency(p, 0);
		return;
	}
	exit->task = p;
	exit->reserve = reserve;
	exit->urgency = sched_plugin_own_urgency(p);
	init_task_work(&exit->stop, stop_exit_timer);
	task_work_add(p, &exit->stop, TWA_NONE);
	hrtimer_init(&exit->timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_HARD);
	exit->timer.function = exit_timer_fired;
	hrtimer_start(&exit->timer, begin_period(exit, reserve.at_once),
		      HRTIMER_MODE_ABS_PINNED_HARD);
}

void sched_plugin_core_dump(void)
{
	void *data = READ_ONCE(current->plugin.data);

	if (data) {
		plugin->program_ended(data);
		leave_to_die(data);
	}
}

void sched_plugin_exit(void)
{
	struct task_struct *p = current;
	void *data;

	/* PF_EXITING is set: past this lock, nobody attaches or admits. */
	scoped_guard (raw_spinlock_irq, &p->pi_lock)
		data = p->plugin.data;
	if (!data)
		return;

	plugin->exit(data);
	leave_to_die(data);

	scoped_guard (raw_spinlock_irq, &p->pi_lock)
		p->plugin.data = NULL;
	plugin->detach(data);
	module_put(plugin->owner);
}

void __sched_plugin_user_return(void)
{
	void *data = current->plugin.data;

	smp_store_mb(current->plugin.call_on_return, false);
	if (data)
		plugin->user_return(data);
}

/*
 * Have @p call user_return() before it next runs in user mode. This is no
 * task_work, because user_return() may ask to be called again after a stop
 * signal, and get_signal() runs task_work until there is none.
 */
void sched_plugin_call_on_user_return(struct task_struct *p)
{
	smp_store_mb(p->plugin.call_on_return, true);
	set_notify_resume(p);
}
EXPORT_SYMBOL_GPL(sched_plugin_call_on_user_return);

void sched_plugin_enable_probes(bool on)
{
	WRITE_ONCE(sched_plugin_probing, on);
}
EXPORT_SYMBOL_GPL(sched_plugin_enable_probes);

void __sched_plugin_probe(enum sched_probe point, struct task_struct *p)
{
	const struct sched_plugin *ops = READ_ONCE(plugin);

	if (ops)
		ops->probe(point, p);
}

void __sched_plugin_sleep_timer(ktime_t due)
{
	const struct sched_plugin *ops = READ_ONCE(plugin);

	if (ops)
		ops->sleep_timer(due);
}

void sched_plugin_interrupt(void)
{
	const struct sched_plugin *ops = READ_ONCE(plugin);

	if (ops && ops->interrupt())
		__this_cpu_write(sched_plugin_times_interrupt, true);
}

void __sched_plugin_interrupt_done(void)
{
	const struct sched_plugin *ops = READ_ONCE(plugin);

	/* One that came during soft interrupts is part of the one before it. */
	if (!IS_ENABLED(CONFIG_PREEMPT_RT) && in_serving_softirq())
		return;
	__this_cpu_write(sched_plugin_times_interrupt, false);
	if (ops)
		ops->interrupt_done();
}

static int domain_of(int urgency)
{
	return urgency & (BIT(SCHED_DOMAIN_BITS) - 1);
}

/* What @urgency counts for on a CPU that has tasks of the class. */
static int urgency_on(struct rq *rq, int urgency)
{
	return domain_of(urgency) == rq->plugin.domain ? urgency : 0;
}

int sched_plugin_admit(struct rq *rq, struct task_struct *p)
{
	int urgency;

	if (!p->plugin.data || is_dying(p) || rq->plugin.closed)
		return -EINVAL;
	/* A change of affinity has yet to move the task. */
	if (p->migration_pending || !cpumask_test_cpu(cpu_of(rq), &p->cpus_mask))
		return -EINVAL;

	urgency = plugin->admit(p->plugin.data, cpu_of(rq));
	if (urgency < 0)
		return urgency;
	set_urgency(rq, p, &p->plugin.urgency, urgency);
	rq->plugin.domain = domain_of(urgency);
	p->plugin.home = p->plugin.visited = cpu_of(rq);
	atomic_inc(&rq->plugin.nr_tasks);
	return 0;
}

bool sched_plugin_has_tasks(int cpu)
{
	return atomic_read(&cpu_rq(cpu)->plugin.nr_tasks);
}

/* Linux cannot move tasks of the class, so their CPU cannot go offline. */
int sched_plugin_close_cpu(int cpu)
{
	const struct sched_plugin *ops;

	guard(rq_lock_irqsave)(cpu_rq(cpu));

	ops = READ_ONCE(plugin);
	if (sched_plugin_has_tasks(cpu) || (ops && ops->needs_cpu(cpu)))
		return -EBUSY;
	cpu_rq(cpu)->plugin.closed = true;
	return 0;
}

void sched_plugin_open_cpu(int cpu)
{
	guard(rq_lock_irqsave)(cpu_rq(cpu));

	cpu_rq(cpu)->plugin.closed = false;
}

static int guest_urgency(struct rq *rq, struct task_struct *p)
{
	int own = p->plugin.home == cpu_of(rq) ? p->plugin.urgency : 0;

	return max(urgency_on(rq, own), urgency_on(rq, p->plugin.inherited));
}

/* The most urgent of the guests whose urgency counts here. */
static __always_inline struct task_struct *first_guest(struct rq *rq)
{
	struct task_struct *p, *first = NULL;
	int highest = 0;

	plist_for_each_entry(p, &rq->plugin.guests, plugin.guest) {
		int urgency = guest_urgency(rq, p);

		if (urgency > highest) {
			highest = urgency;
			first = p;
		}
	}
	return first;
}

static struct sched_rivals rivals_on(struct rq *rq)
{
	struct task_struct *guest = first_guest(rq);

	return (struct sched_rivals) {
		.guest_urgency = guest ? guest_urgency(rq, guest) : 0,
		.linux_waits = rq->nr_running > rq->plugin.nr_runnable,
	};
}

static void reconsider(struct rq *rq)
{
	if (rq->plugin.nr_runnable && plugin->should_preempt(cpu_of(rq), rivals_on(rq)))
		resched_curr(rq);
}

/* For the plugin, when its choice for @cpu may have changed with no event. */
void sched_plugin_reconsider(int cpu)
{
	guard(rq_lock_irqsave)(cpu_rq(cpu));

	reconsider(cpu_rq(cpu));
}
EXPORT_SYMBOL_GPL(sched_plugin_reconsider);

/* NUMA balancing, for one, moves any task that its mask lets it move. */
static void confine(struct task_struct *p, int cpu)
{
	struct affinity_context one_cpu = { .new_mask = cpumask_of(cpu) };

	set_cpus_allowed_common(p, &one_cpu);
}

/* A task that is away from home counts as a task of both CPUs. */
static void visit(struct task_struct *p, int cpu)
{
	if (p->plugin.visited != p->plugin.home)
		atomic_dec(&cpu_rq(p->plugin.visited)->plugin.nr_tasks);
	p->plugin.visited = cpu;
	if (cpu != p->plugin.home)
		atomic_inc(&cpu_rq(cpu)->plugin.nr_tasks);
}

/* Returns whether the task was moved. */
static bool try_to_move(struct task_struct *p, int cpu)
{
	struct rq *from, *to = cpu_rq(cpu);
	bool possible, moves;

	/* This keeps a task in its class, and one of this class on its CPU. */
	guard(raw_spinlock)(&p->pi_lock);
	from = task_rq(p);
	if (p->sched_class != &plugin_sched_class || from == to)
		return false;

	guard(double_rq_lock)(from, to);
	possible = task_on_rq_queued(p) && !task_on_cpu(from, p) && !is_migration_disabled(p) &&
		   cpu_online(cpu) && !to->plugin.closed;
	moves = plugin->move(p->plugin.data, cpu, possible) && possible;
	if (moves) {
		deactivate_task(from, p, 0);
		confine(p, cpu);
		visit(p, cpu);
		set_task_cpu(p, cpu);
		to->plugin.domain = domain_of(p->plugin.urgency);
		activate_task(to, p, 0);
		plugin->inherit(p->plugin.data, urgency_on(to, p->plugin.inherited));
	}
	reconsider(from);
	reconsider(to);
	return moves;
}

/*
 * Moves a task of the class that is runnable but not running, if the plugin
 * still wants that once both run queues are locked. A task that is running
 * can be moved only as it is switched out.
 */
void sched_plugin_move(struct task_struct *p, int cpu)
{
	guard(irqsave)();

	sched_plugin_probe(SCHED_PROBE_MOVING, p);
	if (try_to_move(p, cpu))
		sched_plugin_probe(SCHED_PROBE_MOVED, p);
}
EXPORT_SYMBOL_GPL(sched_plugin_move);

/* A task that is being switched out, and the CPU that it goes to afterwards. */
struct departure {
	struct balance_callback callback;
	struct task_struct *task;
	int cpu;
};

static DEFINE_PER_CPU(struct departure, departures);

static void depart(struct rq *rq)
{
	struct departure *departure = this_cpu_ptr(&departures);
	struct task_struct *p = get_task_struct(departure->task);

	/* ->pi_lock nests outside the run-queue lock. */
	raw_spin_rq_unlock(rq);
	sched_plugin_move(p, departure->cpu);
	put_task_struct(p);
	raw_spin_rq_lock(rq);
}

static void depart_after_switch(struct rq *rq, struct task_struct *p, int cpu)
{
	struct departure *departure = this_cpu_ptr(&departures);

	departure->task = p;
	departure->cpu = cpu;
	queue_balance_callback(rq, &departure->callback, depart);
}

/* Called by the real-time class, for a task that has an urgency. */
void sched_plugin_enqueue_guest(struct rq *rq, struct task_struct *p)
{
	plist_node_init(&p->plugin.guest, sched_plugin_sort_key(sched_plugin_urgency(p)));
	plist_add(&p->plugin.guest, &rq->plugin.guests);
	if (rq->plugin.nr_runnable)
		resched_curr(rq);
}

void sched_plugin_dequeue_guest(struct rq *rq, struct task_struct *p)
{
	plist_del(&p->plugin.guest, &rq->plugin.guests);
	if (rq->plugin.nr_runnable)
		resched_curr(rq);
}

/* @pi_task is now the first waiter for the rt_mutexes that @p owns. */
void sched_plugin_inherit(struct rq *rq, struct task_struct *p, struct task_struct *pi_task)
{
	if (!sched_plugin_inheritance_changes(p, pi_task))
		return;
	set_urgency(rq, p, &p->plugin.inherited, pi_task ? sched_plugin_urgency(pi_task) : 0);
	if (p->sched_class == &plugin_sched_class) {
		plugin->inherit(p->plugin.data, urgency_on(rq, p->plugin.inherited));
		reconsider(rq);
	}
}

/*
 * Linux's balancers and the frequency governor see the class's load as that of
 * the real-time class. To keep releases fast, it is booked after the fact.
 */
void sched_plugin_book_load(struct rq *rq)
{
	if (rq->plugin.unbooked_since) {
		update_rt_rq_load_avg(rq->plugin.unbooked_since, rq, 0);
		rq->plugin.unbooked_since = 0;
	}
	update_rt_rq_load_avg(rq_clock_pelt(rq), rq, 1);
}

/*
 * Tells the real-time balancer that none of its tasks can run here. That
 * costs atomic operations on shared memory, so it waits until such a task is
 * in the way, or until a tick finds the class running.
 */
void sched_plugin_occupy(struct rq *rq)
{
	if (rq->plugin.occupies || !rq->online)
		return;
	rq->plugin.occupies = true;
	cpupri_set(&rq->rd->cpupri, cpu_of(rq), CPUPRI_HIGHER);
}

static void vacate(struct rq *rq)
{
	if (!rq->plugin.occupies)
		return;
	rq->plugin.occupies = false;
	if (!rq->online || rq->dl.dl_nr_running)
		return;
	cpupri_set(&rq->rd->cpupri, cpu_of(rq), rq->rt.highest_prio.curr);
	if (rt_overloaded(rq))
		rt_queue_pull_task(rq);
}

static enum sched_block reason_to_block(struct task_struct *p)
{
	unsigned int state = READ_ONCE(p->__state);

	if ((state & (__TASK_STOPPED | __TASK_TRACED | TASK_FROZEN)) || cgroup_task_frozen(p))
		return SCHED_BLOCK_STOP;
	return (state & TASK_INTERRUPTIBLE) ? SCHED_BLOCK_SLEEP : SCHED_BLOCK_KERNEL;
}

/*
 * The core also dequeues and enqueues a task around a change to its
 * attributes, under one hold of the run-queue lock. The plugin sees no such
 * pair, nor the put_prev_task() and set_next_task() that go with it, nor the
 * pair that is a move.
 */
static void enqueue_task_plugin(struct rq *rq, struct task_struct *p, int flags)
{
	rq->plugin.nr_runnable++;
	add_nr_running(rq, 1);
	if (!(flags & ENQUEUE_RESTORE) && !task_on_rq_migrating(p))
		rq->plugin.woke_most_urgent = plugin->wake(p->plugin.data, cpu_of(rq));
	cpufreq_update_util(rq, 0);
}

static bool dequeue_task_plugin(struct rq *rq, struct task_struct *p, int flags)
{
	rq->plugin.nr_runnable--;
	sub_nr_running(rq, 1);
	if (flags & DEQUEUE_SLEEP)
		plugin->block(p->plugin.data, reason_to_block(p));
	return true;
}

static void update_curr_plugin(struct rq *rq)
{
	update_curr_common(rq);
}

static void put_prev_task_plugin(struct rq *rq, struct task_struct *p, struct task_struct *next)
{
	int cpu;

	update_curr_plugin(rq);
	if (!next)
		return;
	cpu = plugin->switch_out(p->plugin.data, next->sched_class == &stop_sched_class);
	if (unlikely(cpu != SCHED_STAY))
		depart_after_switch(rq, p, cpu);
	if (next->sched_class != &plugin_sched_class) {
		sched_plugin_book_load(rq);
		vacate(rq);
	}
}

static void set_next_task_plugin(struct rq *rq, struct task_struct *p, bool first)
{
	p->se.exec_start = rq_clock_task(rq);
	if (!first)
		return;
	if (rq->curr->sched_class != &plugin_sched_class)
		rq->plugin.unbooked_since = rq_clock_pelt(rq);
	if (has_pushable_tasks(rq)) {
		sched_plugin_occupy(rq);
		rt_queue_push_tasks(rq);
	}
	plugin->switch_in(p->plugin.data);
}

static struct task_struct *pick_task_plugin(struct rq *rq)
{
	struct task_struct *p;

	if (!rq->plugin.nr_runnable)
		return NULL;
	p = plugin->pick(cpu_of(rq), rivals_on(rq));
	return (unsigned long)p == SCHED_PICK_GUEST ? first_guest(rq) : p;
}

static int balance_plugin(struct rq *rq, struct task_struct *prev, struct rq_flags *rf)
{
	return rq->plugin.nr_runnable;
}

static void wakeup_preempt_plugin(struct rq *rq, struct task_struct *p, int flags)
{
	if (rq->plugin.woke_most_urgent)
		resched_curr(rq);
}

static void yield_task_plugin(struct rq *rq)
{
	plugin->yield(rq->curr->plugin.data);
}

static void task_tick_plugin(struct rq *rq, struct task_struct *curr, int queued)
{
	update_curr_plugin(rq);
	sched_plugin_book_load(rq);
	sched_plugin_occupy(rq);
	cpufreq_update_util(rq, 0);
	plugin->tick(curr->plugin.data);
	reconsider(rq);
}

static int select_task_rq_plugin(struct task_struct *p, int cpu, int flags)
{
	return task_cpu(p);
}

static void switched_to_plugin(struct rq *rq, struct task_struct *p)
{
	confine(p, cpu_of(rq));
	if (task_current(rq, p))
		rq->plugin.unbooked_since = rq_clock_pelt(rq);
	plugin->enter(p->plugin.data, task_on_rq_queued(p), task_current(rq, p));
	if (p->plugin.inherited)
		plugin->inherit(p->plugin.data, urgency_on(rq, p->plugin.inherited));
	if (task_on_rq_queued(p))
		resched_curr(rq);
}

static void switched_from_plugin(struct rq *rq, struct task_struct *p)
{
	plugin->leave(p->plugin.data);
	visit(p, p->plugin.home);
	atomic_dec(&cpu_rq(p->plugin.home)->plugin.nr_tasks);
	/* That is leave_to_die(), which must not be preempted before it has set its timer. */
	if (!(p == current && is_dying(p)))
		set_urgency(rq, p, &p->plugin.urgency, 0);
	if (task_current(rq, p)) {
		sched_plugin_book_load(rq);
		vacate(rq);
	}
	if (task_on_rq_queued(p))
		resched_curr(rq);
}

static void prio_changed_plugin(struct rq *rq, struct task_struct *p, int oldprio)
{
}

DEFINE_SCHED_CLASS(plugin) = {
	.enqueue_task		= enqueue_task_plugin,
	.dequeue_task		= dequeue_task_plugin,
	.yield_task		= yield_task_plugin,
	.wakeup_preempt		= wakeup_preempt_plugin,

	.balance		= balance_plugin,
	.pick_task		= pick_task_plugin,
	.put_prev_task		= put_prev_task_plugin,
	.set_next_task		= set_next_task_plugin,

	.select_task_rq		= select_task_rq_plugin,
	.set_cpus_allowed	= set_cpus_allowed_common,

	.task_tick		= task_tick_plugin,
	.switched_from		= switched_from_plugin,
	.switched_to		= switched_to_plugin,
	.prio_changed		= prio_changed_plugin,
	.update_curr		= update_curr_plugin,
};
