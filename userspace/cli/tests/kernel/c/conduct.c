/*
 * Two tasks, `a` and `b`, each in a process of its own, that keep to the file in verdicts.rs. The
 * argument names one more thing that the program does. `a` does it in its job 12.
 */
#define _GNU_SOURCE
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include <frap_client.h>

#include "arch.h"

#define MUST(call) do { if (call) _exit(9); } while (0)

static const char *deed;
static struct frap_mutex *state;

static int is(const char *name)
{
	return !strcmp(deed, name);
}

static void burn(long us)
{
	/* On two CPUs in lockstep, an instruction takes 4 ns. */
	long rounds = us * 125;

	count_down(rounds);
}

static void nothing(int signal)
{
	(void)signal;
}

/* Ignores every result, as programs do. */
static void *misuse(void *unused)
{
	if (is("lock_by_no_task"))
		frap_mutex_lock(state);
	if (is("taken_task"))
		frap_begin("a");
	if (is("wait_by_no_task"))
		frap_wait_next_period();
	if (is("lock_by_number"))
		frap_lock(frap_open("/dev/null", 0));
	if (is("null"))
		frap_mutex_lock(frap_mutex_open("stat"));
	if (is("fifo")) {
		MUST(pthread_setname_np(pthread_self(), "watcher"));
		MUST(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){ 90 }));
		pause();
	}
	return unused;
}

static void *misuse_soon(void *unused)
{
	usleep(120000);
	return misuse(unused);
}

static void in_job_12(void)
{
	if (is("killed"))
		raise(SIGKILL);
	if (is("lock_twice"))
		frap_mutex_lock(state);
	if (is("unlock_twice"))
		frap_mutex_unlock(state);
	if (is("leaves_holding"))
		frap_leave();
}

static void run(const char *name)
{
	int is_a = *name == 'a', jobs = is("brief") ? 6 : is("signals") ? 100 : 20;

	MUST(frap_begin(name));
	for (int job = 0; job < jobs; job++) {
		burn(is_a ? 1 : 20);
		for (int more = 0; is("many_locks") && more < 250; more++)
			MUST(frap_mutex_lock(state) || frap_mutex_unlock(state));
		/* The next holder after a dead one is told, and has the lock. */
		MUST(frap_mutex_lock(state) && !is("killed"));
		burn(1 + job % 100);
		/* Under PREEMPT_RT, a timer's signal would wait behind the task that spins. */
		if (is_a && is("signals"))
			MUST(kill(getppid(), SIGALRM));
		burn(149 - job % 100);
		if (is_a && job == 12)
			in_job_12();
		frap_mutex_unlock(state);
		if (is_a && job == 12 && is("leaves_holding"))
			return;
		if (is_a && job == 12 && is("exits"))
			_exit(0);
		/* After the other process has gone. */
		if (!is_a && job == 15 && is("exits"))
			burn(8000);
		MUST(frap_wait_next_period());
		jobs += is("many_locks");
	}
	MUST(frap_leave());
}

int main(int count, char **words)
{
	pthread_t thread;

	deed = words[count - 1];
	MUST(!(state = frap_mutex_open("state")));
	signal(SIGALRM, nothing);
	if (!fork()) {
		run("a");
		return is("status") ? 3 : 0;
	}
	if (!is("signals"))
		MUST(pthread_create(&thread, NULL, misuse_soon, NULL));
	run("b");
	while (is("hangs"))
		pause();
	/* The child's status goes no further. */
	wait(NULL);
	return 0;
}
