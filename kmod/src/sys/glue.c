// SPDX-License-Identifier: GPL-2.0

/* What the kernel offers only as a macro or an inline function. */

#include <linux/file.h>
#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/moduleparam.h>
#include <linux/pid.h>
#include <linux/pid_namespace.h>
#include <linux/sched/coredump.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/sched/task_stack.h>
#include <linux/spinlock.h>
#include <linux/vmalloc.h>
#include <linux/workqueue.h>
#include <uapi/linux/sched/types.h>

#include <asm/syscall.h>

/* The prototypes are in ffi.rs. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wmissing-declarations"

bool frap_spin_without_pause;
module_param_named(lockstep, frap_spin_without_pause, bool, 0444);
MODULE_PARM_DESC(lockstep, "Spin without the pause instruction, in a lockstep guest");

bool frap_active_at_load;
module_param_named(active, frap_active_at_load, bool, 0444);
MODULE_PARM_DESC(active, "Make P-FP the active plugin at once");

/* A kernel with PREEMPT_DYNAMIC can change this at any time. */
const char *frap_preemption_model(void)
{
	if (preempt_model_rt())
		return "rt";
	if (preempt_model_full())
		return "full";
	return preempt_model_voluntary() ? "voluntary" : "none";
}

void frap_spin_init(raw_spinlock_t *lock, const char *name, struct lock_class_key *key)
{
	raw_spin_lock_init(lock);
	lockdep_set_class_and_name(lock, key, name);
}

unsigned long frap_spin_lock(raw_spinlock_t *lock)
{
	unsigned long flags;

	raw_spin_lock_irqsave(lock, flags);
	return flags;
}

void frap_spin_unlock(raw_spinlock_t *lock, unsigned long flags)
{
	raw_spin_unlock_irqrestore(lock, flags);
}

void frap_spin_lock_nested(raw_spinlock_t *lock)
{
	lockdep_assert_irqs_disabled();
	raw_spin_lock(lock);
}

void frap_spin_unlock_nested(raw_spinlock_t *lock)
{
	raw_spin_unlock(lock);
}

unsigned long frap_irq_save(void)
{
	unsigned long flags;

	local_irq_save(flags);
	return flags;
}

void frap_irq_restore(unsigned long flags)
{
	local_irq_restore(flags);
}

unsigned int frap_this_cpu(void)
{
	return raw_smp_processor_id();
}

unsigned int frap_cpu_limit(void)
{
	return nr_cpu_ids;
}

bool frap_cpu_online(unsigned int cpu)
{
	return cpu < nr_cpu_ids && cpu_online(cpu);
}

bool frap_cpu_present(unsigned int cpu)
{
	return cpu < nr_cpu_ids && cpu_present(cpu);
}

u64 frap_tick_length(void)
{
	return TICK_NSEC;
}

unsigned int frap_task_cpu(const struct task_struct *task)
{
	return task_cpu(task);
}

struct task_struct *frap_get_task(pid_t tid)
{
	guard(rcu)();
	return get_pid_task(find_vpid(tid), PIDTYPE_PID);
}

/* The thread with the lowest id from *tid on, in the first namespace. *tid is moved past it. */
struct task_struct *frap_get_next_task(pid_t *tid)
{
	struct task_struct *task = NULL;
	struct pid *pid;

	guard(rcu)();
	while (!task && (pid = find_ge_pid(*tid, &init_pid_ns))) {
		*tid = pid_nr(pid) + 1;
		task = get_pid_task(pid, PIDTYPE_PID);
	}
	return task;
}

void *frap_current_data(void)
{
	return READ_ONCE(current->plugin.data);
}

const unsigned long *frap_current_flags(void)
{
	return &current_thread_info()->flags;
}

const unsigned long frap_signal_flags = _TIF_SIGPENDING | _TIF_NOTIFY_SIGNAL;
const unsigned long frap_resched_flag = _TIF_NEED_RESCHED;

bool frap_task_is_stopped(struct task_struct *task)
{
	return task_is_stopped_or_traced(task);
}

bool frap_task_is_killed(struct task_struct *task)
{
	return fatal_signal_pending(task);
}

bool frap_in_futex(void)
{
	int call = syscall_get_nr(current, task_pt_regs(current));

	return call == __NR_futex || call == __NR_futex_wait || call == __NR_futex_waitv;
}

bool frap_in_exec(void)
{
	return current->in_execve;
}

/* The GNU C library cancels a thread with the first real-time signal, which it keeps for itself. */
bool frap_cancellation_pending(void)
{
	return sigismember(&current->pending.signal, SIGRTMIN) &&
	       !sigismember(&current->blocked, SIGRTMIN);
}

/* Does what PR_SET_THP_DISABLE does, for any task. */
void frap_disable_huge_pages(struct task_struct *task)
{
	struct mm_struct *mm = get_task_mm(task);

	if (mm) {
		set_bit(MMF_DISABLE_THP, &mm->flags);
		mmput(mm);
	}
}

/* The id of the task's process in the caller's namespace, or 0. */
int frap_visible_process_id(struct task_struct *task)
{
	return task_tgid_vnr(task);
}

/* -1 unless the current task's whole process is exiting; then its status, as wait() gives it. */
int frap_process_status(void)
{
	struct signal_struct *signal = current->signal;

	guard(spinlock_irq)(&current->sighand->siglock);
	return signal->flags & SIGNAL_GROUP_EXIT ? signal->group_exit_code & 0xffff : -1;
}

/* The task's id in the caller's namespace. */
int frap_visible_id(struct task_struct *task)
{
	return task_pid_vnr(task);
}

/* The current task's policy. Returns false for one that cannot be put back. */
bool frap_get_policy(unsigned int *policy, int *nice, unsigned int *priority)
{
	*policy = current->policy;
	*nice = task_nice(current);
	*priority = current->rt_priority;
	return *policy != SCHED_DEADLINE;
}

int frap_set_policy(unsigned int policy, int nice, unsigned int priority)
{
	struct sched_attr attr = {
		.sched_policy = policy,
		.sched_nice = nice,
		.sched_priority = priority,
	};

	return sched_setattr_nocheck(current, &attr);
}

void frap_work_init(struct work_struct *work, work_func_t function)
{
	INIT_WORK(work, function);
}

void frap_work_queue(struct work_struct *work)
{
	queue_work(system_unbound_wq, work);
}

void frap_set_state(unsigned int state)
{
	set_current_state(state);
}

bool frap_signal_pending(unsigned int state)
{
	return signal_pending_state(state, current);
}

/* Such a signal kills, but does not wake a killable sleeper as others do. */
bool frap_core_dump_pending(void)
{
	struct sighand_struct *handlers = current->sighand;
	unsigned long pending;
	int bit;

	guard(spinlock_irq)(&handlers->siglock);
	pending = current->pending.signal.sig[0] | current->signal->shared_pending.signal.sig[0];
	pending &= ~current->blocked.sig[0] & SIG_KERNEL_COREDUMP_MASK;
	for_each_set_bit(bit, &pending, BITS_PER_LONG) {
		if (handlers->action[bit].sa.sa_handler == SIG_DFL)
			return true;
	}
	return false;
}

bool frap_may_set_priorities(void)
{
	return capable(CAP_SYS_NICE);
}

/* Unlike a bare inode reference, a path keeps its file system mounted. */
struct inode *frap_get_path(int fd, struct path *path)
{
	struct file *file = fget(fd);
	struct inode *inode;

	if (!file)
		return NULL;
	*path = file->f_path;
	path_get(path);
	inode = d_inode(path->dentry);
	fput(file);
	return inode;
}

void frap_inode_name(const struct inode *inode, u64 name[2])
{
	name[0] = (u64)inode->i_sb->s_dev << 32 | inode->i_generation;
	name[1] = inode->i_ino;
}

void *frap_page_address(struct page *page)
{
	return page_address(page);
}

void *frap_alloc_area(unsigned long size)
{
	return __vmalloc(size, GFP_KERNEL_ACCOUNT | __GFP_ZERO | __GFP_NOWARN);
}

unsigned long frap_mapping_offset(const struct vm_area_struct *vma)
{
	return vma->vm_pgoff;
}

/* Maps all of a page-aligned area. Forked children keep the mapping. */
int frap_map_shared(struct vm_area_struct *vma, void *area, unsigned long size)
{
	int ret = 0;

	if (vma->vm_end - vma->vm_start != PAGE_ALIGN(size) || !(vma->vm_flags & VM_SHARED))
		return -EINVAL;

	vm_flags_set(vma, VM_DONTEXPAND | VM_DONTDUMP | VM_IO);
	for (unsigned long at = 0; at < size && !ret; at += PAGE_SIZE) {
		struct page *page = is_vmalloc_addr(area) ? vmalloc_to_page(area + at)
							  : virt_to_page(area + at);

		ret = vm_insert_page(vma, vma->vm_start + at, page);
		cond_resched();
	}
	return ret;
}

/* A private mapping that is writable from the start is never copied. */
int frap_map_page(struct vm_area_struct *vma, struct page *page)
{
	if (vma_pages(vma) != 1 || (vma->vm_flags & (VM_MAYSHARE | VM_WRITE)) != VM_WRITE)
		return -EINVAL;

	vm_flags_set(vma, VM_DONTCOPY | VM_DONTEXPAND | VM_DONTDUMP | VM_IO);
	vma->vm_page_prot = vm_get_page_prot(VM_READ | VM_WRITE | VM_SHARED);
	return vm_insert_page(vma, vma->vm_start, page);
}
