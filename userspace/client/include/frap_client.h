/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/*
 * Real-time threads and FRAP locks, for C. Link with -lfrap_client.
 *
 * A program names its tasks and locks as its system file does, and is started
 * by `frap run`, `frap measure` or `frap load`. Each function acts on the
 * calling thread. Unless its comment says otherwise, on failure it returns -1
 * and sets errno.
 */
#ifndef FRAP_CLIENT_H
#define FRAP_CLIENT_H

#include "frap.h"

#ifdef __cplusplus
extern "C" {
#endif

/*
 * Makes this thread the task of that name, and returns in its first job. It
 * moves the thread to the task's CPU, and locks the process in memory. A
 * failure is also explained on standard error.
 */
int frap_begin(const char *task);
/*
 * Ends the job, and returns when the next one runs. In a task with `after`,
 * that is when the other task's next job has ended. It is a cancellation point.
 */
int frap_wait_next_period(void);
/*
 * In place of that, a task that a device or a message releases puts these two
 * around its own wait. They fail with EBUSY while the thread holds a lock, and
 * with EINVAL in a task with `after`.
 */
int frap_end_job(void);
int frap_start_job(void);
/* Makes the thread an ordinary one again. Its end does this too, and so does exec. */
int frap_leave(void);

struct frap_mutex;

/*
 * Returns the resource of that name, or NULL with the reason on standard
 * error. One handle serves every thread and every forked child, and lasts as
 * long as the process.
 */
struct frap_mutex *frap_mutex_open(const char *resource);

/*
 * These return 0 or an error number, as their pthread namesakes do.
 *
 * EOWNERDEAD  The thread now holds the mutex, and its last holder died.
 * EBUSY       From trylock: the mutex is held, or others wait for it.
 * EPERM       The thread is no task; or, from unlock, it is not the holder.
 * EACCES      The file lists no request of this task for the resource; or,
 *             from lock, it says that the task only tries it.
 * EINVAL      The thread is a background task, and has been moved off its CPU.
 * EDEADLK     The thread holds it already, or holds another in which the file
 *             does not list it as nested.
 */
int frap_mutex_lock(struct frap_mutex *mutex);
int frap_mutex_trylock(struct frap_mutex *mutex);
int frap_mutex_unlock(struct frap_mutex *mutex);

/*
 * No other task preempts this one between these two, which may nest. The file
 * must allow for the longest such section, as the task's `non_preemptive`. They
 * fail with EPERM in a thread that has never begun a task.
 */
int frap_preempt_disable(void);
int frap_preempt_enable(void);

/* The rest is for programs that give the kernel's numbers themselves. */

/* Moves to params->cpu, locks the process in memory, and releases job 1. */
int frap_enter(const struct litmus_task_params *params);
/*
 * Waits for a synchronous release, and returns when the released job runs. It
 * is a cancellation point.
 */
int frap_wait_for_release(void);

/*
 * Returns this thread's handle for lock `id` within the namespace `path`, a
 * file that the lock's users share. The file is made if it is missing. Each
 * thread opens its own handle: another thread's gives EINVAL.
 */
int frap_open(const char *path, __u32 id);
int frap_close(int lock);

/* As with a robust mutex, the lock is held also when errno is EOWNERDEAD. */
int frap_lock(int lock);
int frap_unlock(int lock);

struct frap_guard {
	int lock;
	int held;			/* if not, errno says why */
	int previous_holder_died;
};

struct frap_guard frap_guard_take(int lock);
void frap_guard_drop(struct frap_guard *guard);

/* Declares a guard that holds the lock until the end of the block. */
#define FRAP_GUARD(name, lock) \
	struct frap_guard name __attribute__((cleanup(frap_guard_drop))) = frap_guard_take(lock)

#ifdef __cplusplus
}
#endif

#endif /* FRAP_CLIENT_H */
