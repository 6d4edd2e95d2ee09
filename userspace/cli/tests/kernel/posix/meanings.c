/*
 * Checks that mutexes and condition variables mean what POSIX says. It passes under the C library
 * too. Its argument is the policy that its periodic threads must end up with.
 */
#include "common.h"

#define ROUNDS 20000

pthread_mutex_t plain = PTHREAD_MUTEX_INITIALIZER, robust;
pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
pthread_mutex_t checked = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER, steady;

static int policy, turn, cleaned_up;
static volatile long counter;
static atomic_int step, is_cancellable;
static _Thread_local long allocations;

extern void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);

void *malloc(size_t size)
{
	return allocations++, __libc_malloc(size);
}

void *calloc(size_t count, size_t size)
{
	return allocations++, __libc_calloc(count, size);
}

void *realloc(void *old, size_t size)
{
	return allocations++, __libc_realloc(old, size);
}

static void sleep_until_step(int wanted)
{
	while (step < wanted)
		usleep(200);
}

static void spin_until_step(int wanted)
{
	while (step < wanted)
		;
}

static void begin_loop(const char *name, int cpu)
{
	become(name, cpu, 50);
	for (int tries = 0; tries == 0 || (tries < 100 && sched_getscheduler(0) != policy); tries++)
		usleep(20000);
	/* A task stays one when the program says all this again. */
	become(name, cpu, 51);
	EXPECT(sched_getscheduler(0), policy);
	allocations = 0;
}

static void count(int rounds)
{
	for (int round = 0; round < rounds; round++) {
		EXPECT(pthread_mutex_lock(&plain), 0);
		long seen = counter;
		for (volatile int delay = 0; delay < 20; delay++)
			;
		counter = seen + 1;
		EXPECT(pthread_mutex_unlock(&plain), 0);
	}
}

static void expect_timeout(clockid_t clock)
{
	long until = read_clock(clock) + 5 * MS;
	struct timespec time = as_timespec(until);

	EXPECT(pthread_mutex_clocklock(&plain, clock, &time), ETIMEDOUT);
	EXPECT(read_clock(clock) >= until, 1);
}

static void take_turns(int mine)
{
	EXPECT(pthread_mutex_lock(&plain), 0);
	for (int round = 0; round < 200; round++) {
		while (turn != mine)
			EXPECT(pthread_cond_wait(&changed, &plain), 0);
		turn = !mine;
		EXPECT(pthread_cond_signal(&changed), 0);
	}
	EXPECT(pthread_mutex_unlock(&plain), 0);
}

static void *first(void *unused)
{
	begin_loop("first", 0);
	sleep_until_step(1);

	EXPECT(pthread_mutex_lock(&plain), 0);
	EXPECT(pthread_mutex_trylock(&plain), EBUSY);
	step = 2;
	spin_until_step(3);
	sleep_until_step(4);
	usleep(3000);
	EXPECT(pthread_mutex_unlock(&plain), 0);
	sleep_until_step(5);

	EXPECT(pthread_mutex_lock(&recursive), 0);
	EXPECT(pthread_mutex_trylock(&recursive), 0);
	EXPECT(pthread_mutex_unlock(&recursive), 0);
	step = 6;
	spin_until_step(7);
	EXPECT(pthread_mutex_unlock(&recursive), 0);
	EXPECT(pthread_mutex_unlock(&recursive), EPERM);

	EXPECT(pthread_mutex_lock(&checked), 0);
	EXPECT(pthread_mutex_lock(&checked), EDEADLK);
	EXPECT(pthread_mutex_unlock(&checked), 0);
	EXPECT(pthread_mutex_unlock(&checked), EPERM);

	step = 8;
	count(ROUNDS);
	take_turns(0);
	EXPECT(allocations, 0);
	EXPECT(pthread_mutex_lock(&robust), 0);
	return unused;
}

static void *second(void *unused)
{
	struct timespec time = { 0, -1 };

	begin_loop("second", 1);
	step = 1;
	sleep_until_step(2);
	errno = EDOM;
	EXPECT(pthread_mutex_trylock(&plain), EBUSY);
	EXPECT(pthread_mutex_timedlock(&plain, &time), EINVAL);
	/* The holder runs, and then it sleeps. */
	expect_timeout(CLOCK_MONOTONIC);
	step = 3;
	expect_timeout(CLOCK_REALTIME);
	EXPECT(errno, EDOM);
	step = 4;
	time = as_timespec(read_clock(CLOCK_REALTIME) + 60000 * MS);
	EXPECT(pthread_mutex_timedlock(&plain, &time), 0);

	long until = read_clock(CLOCK_MONOTONIC) + 3 * MS;
	int result;
	time = as_timespec(until);
	while ((result = pthread_cond_timedwait(&steady, &plain, &time)) == 0)
		;
	EXPECT(result, ETIMEDOUT);
	EXPECT(read_clock(CLOCK_MONOTONIC) >= until, 1);
	EXPECT(pthread_mutex_trylock(&plain), EBUSY);
	EXPECT(pthread_mutex_unlock(&plain), 0);

	step = 5;
	sleep_until_step(6);
	EXPECT(pthread_mutex_trylock(&recursive), EBUSY);
	EXPECT(pthread_mutex_unlock(&recursive), EPERM);
	step = 7;
	sleep_until_step(8);
	count(ROUNDS);
	EXPECT(allocations, 0);

	sleep_until_step(9);
	EXPECT(pthread_mutex_lock(&robust), EOWNERDEAD);
	EXPECT(pthread_mutex_consistent(&robust), 0);
	EXPECT(pthread_mutex_unlock(&robust), 0);
	sleep_until_step(10);
	EXPECT(pthread_mutex_lock(&plain), 0);
	EXPECT(pthread_mutex_unlock(&plain), 0);
	step = 11;
	sleep_until_step(12);
	return unused;
}

static void clean_up(void *unused)
{
	(void)unused;
	cleaned_up = pthread_mutex_trylock(&plain) == EBUSY;
	EXPECT(pthread_mutex_unlock(&plain), 0);
}

static void *helper(void *unused)
{
	become("helper", 2, 0);
	sleep_until_step(8);
	count(ROUNDS / 20);
	take_turns(1);
	EXPECT(sched_getscheduler(0), SCHED_OTHER);

	EXPECT(pthread_mutex_lock(&plain), 0);
	pthread_cleanup_push(clean_up, NULL);
	is_cancellable = 1;
	for (;;)
		pthread_cond_wait(&changed, &plain);
	pthread_cleanup_pop(0);
	return unused;
}

/* No file lists this thread. */
static void *stranger(void *unused)
{
	sleep_until_step(8);
	count(ROUNDS / 20);
	return unused;
}

int main(int arguments, char **words)
{
	pthread_mutexattr_t is_robust;
	pthread_condattr_t is_steady;
	void *result;

	EXPECT(arguments, 2);
	policy = atoi(words[1]);
	pthread_mutexattr_init(&is_robust);
	pthread_mutexattr_setrobust(&is_robust, PTHREAD_MUTEX_ROBUST);
	pthread_mutex_init(&robust, &is_robust);
	pthread_condattr_init(&is_steady);
	pthread_condattr_setclock(&is_steady, CLOCK_MONOTONIC);
	pthread_cond_init(&steady, &is_steady);

	pthread_t threads[] = { start(first), start(second), start(helper), start(stranger) };
	pthread_join(threads[0], NULL);
	pthread_join(threads[3], NULL);
	step = 9;
	while (!is_cancellable)
		usleep(200);
	pthread_cancel(threads[2]);
	pthread_join(threads[2], &result);
	EXPECT(result == PTHREAD_CANCELED && cleaned_up, 1);
	step = 10;
	sleep_until_step(11);
	pthread_cancel(threads[1]);
	pthread_join(threads[1], &result);
	EXPECT(result == PTHREAD_CANCELED, 1);
	EXPECT(counter, 2 * ROUNDS + 2 * (ROUNDS / 20));
	puts("all held");
	return 0;
}
