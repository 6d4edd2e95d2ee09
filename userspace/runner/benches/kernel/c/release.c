/*
 * From a release to the task's first instruction, while another thread keeps its CPU busy. It prints
 * the typical and the longest time, in nanoseconds. The first argument is `frap`, or `posix` for
 * SCHED_FIFO with clock_nanosleep. The second is what the busy thread is: `ordinary`, `real-time` and
 * less urgent, or `forking`, which is an ordinary one that keeps the kernel busy.
 */
#include "rivals.h"
#include "../../../../cli/tests/kernel/c/forking.h"

#include <fcntl.h>
#include <signal.h>

#define JOBS 1500
/* As in the system that the benchmark loads. */
#define PERIOD 1013000

static int posix, busy_is_real_time;
static volatile int busy, done;
static uint64_t samples[JOBS];

static void *keep_busy(void *unused)
{
	pin(0);
	if (busy_is_real_time && posix)
		enter_fifo(0, 5);
	else if (busy_is_real_time)
		MUST(frap_begin("below") == 0);
	for (busy = 1; !done;)
		;
	return unused;
}

static void *be_periodic(void *unused)
{
	volatile struct litmus_control_page *page = NULL;
	uint64_t release;

	if (posix) {
		enter_fifo(0, 10);
	} else {
		page = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE,
			    open(LITMUS_CTRL_DEVICE, O_RDWR), 0);
		MUST(page != MAP_FAILED && frap_begin("t0") == 0);
	}
	release = now();
	for (int job = 0; job < JOBS; job += busy) {
		if (posix) {
			sleep_until(release += PERIOD);
			samples[job] = now() - release;
		} else {
			frap_wait_next_period();
			samples[job] = now();
			samples[job] -= page->release;
		}
	}
	done = 1;
	return unused;
}

int main(int count, char **arguments)
{
	pthread_t periodic, other;
	pid_t load = 0;

	MUST(count == 3);
	posix = !strcmp(arguments[1], "posix");
	busy_is_real_time = !strcmp(arguments[2], "real-time");
	if (!strcmp(arguments[2], "forking") && !(load = fork()))
		fork_for_ever(0);
	MUST(load >= 0 && mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
	MUST(pthread_create(&periodic, NULL, be_periodic, NULL) == 0);
	sleep_until(now() + 300000000);
	if (load)
		busy = 1;
	else
		MUST(pthread_create(&other, NULL, keep_busy, NULL) == 0);
	pthread_join(periodic, NULL);
	if (load)
		MUST(kill(load, SIGKILL) == 0 && waitpid(load, NULL, 0) == load);
	else
		pthread_join(other, NULL);
	printf("%f ", typical(samples, JOBS));
	printf("%lu", samples[JOBS - 1]);
	return 0;
}
