/*
 * Three tasks that keep to the file in programs.rs, but for the one fault that the argument names.
 * `culprit` commits it in its fifth job.
 */
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <frap_client.h>

#include "arch.h"

#define JOBS 12
/* On two CPUs in lockstep. */
#define INSTRUCTION_NS 4
#define MUST(call) do { if (call) exit(9); } while (0)

static const char *fault;
static struct frap_mutex *shared, *other;

/*
 * A fixed amount of work, so that the true time is known. The thread's CPU clock would not do: it
 * also counts the interrupts that hit the thread, which are not the job's own time.
 */
static void burn(long us)
{
	long rounds = us * 1000 / (2 * INSTRUCTION_NS);

	count_down(rounds);
}

static void section(long us)
{
	MUST(frap_mutex_lock(shared));
	burn(us);
	MUST(frap_mutex_unlock(shared));
}

static int is(const char *name)
{
	return !strcmp(fault, name);
}

static void commit_fault(void)
{
	if (is("wcet"))
		burn(3000);
	if (is("count"))
		section(100);
	if (is("unlisted") && !frap_mutex_lock(other))
		exit(9);
	if (is("suspension"))
		usleep(1000);
	if (is("crash"))
		raise(SIGSEGV);
	if (is("status"))
		exit(3);
	if (is("stop"))
		pthread_exit(NULL);
	if (is("watchdog") && !frap_mutex_lock(shared))
		pause();
}

static void *run(void *name)
{
	int culprit = !strcmp(name, "culprit");

	MUST(frap_begin(name));
	for (int job = 0; job < JOBS; job++) {
		if (culprit && job == 4)
			commit_fault();
		section(culprit && job == 4 && is("length") ? 9000 : 300);
		burn(500);
		MUST(frap_wait_next_period());
	}
	MUST(frap_leave());
	return NULL;
}

/* A thread that numbers itself as `culprit`, and whose jobs come every 4 ms. */
static void *run_too_often(void *unused)
{
	struct litmus_task_params params = {
		.exec_cost = 1000000, .period = 4000000, .relative_deadline = 4000000,
		.cpu = 1, .priority = 1,
	};
	int lock;

	MUST(frap_enter(&params));
	lock = frap_open("/dev/null", 0);
	for (int job = 0; job < 3 * JOBS; job++)
		MUST(frap_lock(lock) || frap_unlock(lock) || frap_wait_next_period());
	MUST(frap_leave());
	return unused;
}

int main(int count, char **arguments)
{
	char *names[] = { "victim", "below", "culprit" };
	pthread_t threads[3];

	fault = arguments[count - 1];
	MUST(!(shared = frap_mutex_open("shared")) || !(other = frap_mutex_open("other")));
	for (int i = 0; i < 3; i++)
		MUST(pthread_create(&threads[i], NULL, i == 2 && is("period") ? run_too_often : run, names[i]));
	for (int i = 0; i < 3; i++)
		pthread_join(threads[i], NULL);
	puts("The program's own output.");
	return 0;
}
