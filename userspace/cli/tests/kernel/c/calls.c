/* Each answer of the named calls, for the file in systems.rs. */
#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <frap_client.h>

#include "arch.h"

#define ROUNDS 20000

static struct frap_mutex *outer, *inner, *plain, *foreign;
static volatile long *counter;
static int numbered;

static void count(void)
{
	for (int round = 0; round < ROUNDS; round++) {
		assert(frap_mutex_lock(plain) == 0);
		long before = *counter;

		end_turn();
		*counter = before + 1;
		assert(frap_mutex_unlock(plain) == 0);
	}
}

static void *finds_it_taken(void *unused)
{
	assert(frap_begin("first") == -1 && errno == EEXIST);
	assert(frap_begin("second") == 0);
	assert(frap_mutex_trylock(plain) == EBUSY);
	assert(frap_mutex_unlock(plain) == EPERM);
	assert(frap_open("/dev/null", 0) >= 0);
	assert(frap_lock(numbered) == -1 && errno == EINVAL);
	return unused;
}

static void in_child(void (*work)(void), void (*meanwhile)(void))
{
	int status;

	if (!fork()) {
		assert(frap_begin("second") == 0);
		work();
		_exit(0);
	}
	meanwhile();
	assert(wait(&status) > 0 && status == 0);
}

static void take(void)
{
	assert(frap_mutex_lock(plain) == 0);
}

static void nothing(void)
{
}

static void count_with_the_child(void)
{
	while (!*counter)
		usleep(100);
	count();
}

int main(void)
{
	pthread_t thread;

	counter = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	outer = frap_mutex_open("outer"), inner = frap_mutex_open("inner");
	plain = frap_mutex_open("plain"), foreign = frap_mutex_open("foreign");
	assert(outer && inner && plain && foreign && !frap_mutex_open("plian"));
	assert(frap_mutex_lock(plain) == EPERM);
	assert(frap_begin("frist") == -1 && frap_begin("first") == 0);

	assert(frap_mutex_lock(foreign) == EACCES);
	assert(frap_mutex_lock(outer) == 0 && frap_mutex_lock(inner) == 0);
	assert(frap_mutex_lock(inner) == EDEADLK && frap_mutex_lock(plain) == EDEADLK);
	assert(frap_mutex_unlock(outer) == 0 && frap_mutex_unlock(outer) == EPERM);
	assert(frap_mutex_unlock(inner) == 0);

	numbered = frap_open("/dev/null", 0);
	assert(numbered >= 0 && frap_mutex_trylock(plain) == 0);
	assert(frap_mutex_lock(plain) == EDEADLK && frap_mutex_trylock(plain) == EBUSY);
	assert(!pthread_create(&thread, NULL, finds_it_taken, NULL) && !pthread_join(thread, NULL));
	assert(frap_mutex_unlock(plain) == 0);

	in_child(count, count_with_the_child);
	assert(*counter == 2 * ROUNDS);
	in_child(take, nothing);
	assert(frap_mutex_lock(plain) == EOWNERDEAD && frap_mutex_unlock(plain) == 0);
	assert(frap_mutex_lock(plain) == 0 && frap_mutex_unlock(plain) == 0);
	assert(frap_leave() == 0 && frap_mutex_lock(plain) == EPERM);
	puts("C is done");
	return 0;
}
