/* `control` and the less urgent `planner` share the kind of lock that the argument names, and meet at it.
 * With `tried`, they are on one processor, and `control` only tries a mutex that is held for two of its periods.
 */
#include "common.h"
#include <semaphore.h>
#include <threads.h>

#define JOBS 60

static const char *kind;
static long origin;
pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
pthread_mutex_t tried = PTHREAD_MUTEX_INITIALIZER;
pthread_spinlock_t spin;
sem_t semaphore;
mtx_t c11;
static atomic_int holders;

static int is(const char *name)
{
	return strcmp(kind, name) == 0;
}

static int take(int is_control)
{
	if (is("rwlock"))
		return is_control ? pthread_rwlock_rdlock(&rwlock) : pthread_rwlock_wrlock(&rwlock);
	if (is("tried"))
		return is_control ? pthread_mutex_trylock(&tried) : pthread_mutex_lock(&tried);
	return is("spin") ? pthread_spin_lock(&spin) : is("semaphore") ? sem_wait(&semaphore) : mtx_lock(&c11);
}

static int give_back(void)
{
	if (is("rwlock"))
		return pthread_rwlock_unlock(&rwlock);
	if (is("tried"))
		return pthread_mutex_unlock(&tried);
	return is("spin") ? pthread_spin_unlock(&spin) : is("semaphore") ? sem_post(&semaphore) : mtx_unlock(&c11);
}

static void section(int is_control, long length)
{
	int result = take(is_control);

	if (result == EBUSY && is("tried"))
		return;
	EXPECT(result || holders++, 0);
	compute(length);
	EXPECT(--holders || give_back(), 0);
}

static void *control(void *unused)
{
	become("control", 1, 80);
	for (int job = 0; job < JOBS; job++) {
		sleep_until(origin + job * 2 * MS);
		section(1, 20 * US);
	}
	return unused;
}

static void *planner(void *unused)
{
	become("planner", is("tried"), 20);
	for (int job = 0; job < JOBS / 6; job++) {
		sleep_until(origin + job * 12 * MS + 1700 * US);
		section(0, is("tried") ? 4 * MS : 700 * US);
	}
	return unused;
}

int main(int count, char **words)
{
	pthread_t first;

	EXPECT(count, 2);
	kind = words[1];
	pthread_spin_init(&spin, PTHREAD_PROCESS_PRIVATE);
	sem_init(&semaphore, 0, 1);
	mtx_init(&c11, mtx_plain);
	origin = read_clock(CLOCK_MONOTONIC) + 60 * MS;
	first = start(control);
	return pthread_join(start(planner), NULL) || pthread_join(first, NULL);
}
