/*
 * From a release to the task's first instruction, while another thread keeps its CPU busy. It prints
 * the nanoseconds for FRAP, and for SCHED_FIFO with clock_nanosleep. Given an argument, the busy
 * thread is a less urgent real-time one, and otherwise an ordinary one.
 */
#include "rivals.h"

#include <fcntl.h>
#include <sys/mman.h>

#define JOBS 201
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
	int device = open(LITMUS_CTRL_DEVICE, O_RDWR);
	volatile struct litmus_control_page *page =
		mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE, device, 0);
	uint64_t release;

	MUST(page != MAP_FAILED);
	if (posix)
		enter_fifo(0, 10);
	else
		MUST(frap_begin("t0") == 0);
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

	(void)arguments;
	busy_is_real_time = count > 1;
	for (posix = 0; posix < 2; posix++) {
		busy = done = 0;
		MUST(pthread_create(&periodic, NULL, be_periodic, NULL) == 0);
		sleep_until(now() + 300000000);
		MUST(pthread_create(&other, NULL, keep_busy, NULL) == 0);
		pthread_join(periodic, NULL);
		pthread_join(other, NULL);
		printf("%lu ", median(samples, JOBS));
	}
	return 0;
}
