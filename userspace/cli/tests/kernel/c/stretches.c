/* The tasks of the files in non_preemptive.rs. The argument says how `slow` keeps `fast` out. */
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include <frap_client.h>

#include "arch.h"

#define JOBS 12
#define MUST(call) do { if (call) _exit(9); } while (0)

static const char *how;

static int is(const char *name)
{
	return !strcmp(how, name);
}

static void burn(long us)
{
	/* On one CPU, an instruction takes 2 ns. */
	long rounds = us * 250;

	count_down(rounds);
}

static void *fast(void *unused)
{
	MUST(frap_begin("fast"));
	for (;;)
		MUST(frap_wait_next_period());
	return unused;
}

/* As liblitmus does it, with no call to frap's library. */
static void by_control_page(long us)
{
	static volatile struct litmus_control_page *page;

	if (!page)
		page = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE, open(LITMUS_CTRL_DEVICE, O_RDWR), 0);
	if (!us)
		return;
	__sync_fetch_and_add(&page->sched, 1);
	burn(us);
	if (__sync_sub_and_fetch(&page->sched, 1) == LITMUS_PREEMPTION_PENDING)
		sched_yield();
}

static void stretch(long us)
{
	MUST(frap_preempt_disable() || frap_preempt_disable());
	burn(us / 2);
	MUST(frap_preempt_enable());
	burn(us / 2);
	MUST(frap_preempt_enable());
}

int main(int count, char **words)
{
	pthread_t thread;

	how = words[count - 1];
	/* A process of its own, so that stopping it leaves `fast` running. */
	if (is("stopped") && !fork())
		fast(NULL);
	else if (!is("stopped"))
		MUST(pthread_create(&thread, NULL, fast, NULL));
	by_control_page(0);
	MUST(frap_begin("slow"));
	for (int job = 0; job < JOBS || is("stopped"); job++) {
		for (int i = 0; is("short") && i < 20; i++)
			stretch(90);
		for (int i = 0; is("short_by_page") && i < 20; i++)
			by_control_page(90);
		if (is("long"))
			stretch(3000);
		if (is("long_by_page"))
			by_control_page(3000);
		if (is("stopped"))
			burn(2700);
		MUST(frap_wait_next_period());
	}
	/* `fast` ends with the process, wherever it is. */
	return 0;
}
