/* One periodic thread, in a program with the habit that the argument names. It fails unless it behaves as
 * it does without frap. `peer` is the other program of `shared_condition`.
 */
#include "common.h"
#include <fcntl.h>
#include <semaphore.h>
#include <signal.h>
#include <threads.h>

#define PERIOD (5 * MS)
#define JOBS 40
#define FORKS 16

static const char *habit = "";
pthread_mutex_t state = PTHREAD_MUTEX_INITIALIZER, heap = PTHREAD_MUTEX_INITIALIZER, ceiling;
static sem_t work;
static atomic_int jobs;
static struct {
	pthread_mutex_t mutex;
	pthread_cond_t condition;
	atomic_int is_waiting, is_answered;
} *shared;

static int has(const char *name)
{
	return strcmp(habit, name) == 0;
}

/* Like jemalloc's, it takes a mutex, and must not be called from inside itself. */
void *malloc(size_t size)
{
	extern void *__libc_malloc(size_t);
	static _Thread_local int depth;
	void *block;

	EXPECT(depth++, 0);
	pthread_mutex_lock(&heap);
	block = __libc_malloc(size);
	pthread_mutex_unlock(&heap);
	depth--;
	return block;
}

static void touch(pthread_mutex_t *mutex)
{
	EXPECT(pthread_mutex_lock(mutex) || pthread_mutex_unlock(mutex), 0);
}

static void allocate(void)
{
	void *volatile block = malloc(64);

	free(block);
}

static void *worker(void *unused)
{
	struct sched_param param;
	cpu_set_t cpus;

	EXPECT(sched_getscheduler(0), SCHED_FIFO);
	EXPECT(sched_getparam(0, &param) || sched_getaffinity(0, sizeof(cpus), &cpus), 0);
	EXPECT(param.sched_priority * 100 + CPU_COUNT(&cpus), 6002);
	pthread_setname_np(pthread_self(), "worker");
	for (int job = 0; job < JOBS; job++)
		sem_wait(&work);
	return unused;
}

static void write_scheduling_back(void)
{
	struct sched_param param;
	int policy;

	EXPECT(pthread_getschedparam(pthread_self(), &policy, &param), 0);
	EXPECT(policy * 100 + param.sched_priority, SCHED_FIFO * 100 + 60);
	EXPECT(pthread_setschedparam(pthread_self(), policy, &param), 0);
	EXPECT(sched_get_priority_max(sched_getscheduler(0)), 99);
	EXPECT(sched_setscheduler(0, sched_getscheduler(0), &param), 0);
}

static void *control(void *unused)
{
	long origin = read_clock(CLOCK_MONOTONIC) + 60 * MS;
	pthread_t child = 0;

	pthread_setname_np(pthread_self(), "control");
	EXPECT(sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ 60 }), 0);
	for (; jobs < JOBS || has("cancellation"); jobs++) {
		sleep_until(origin + jobs * PERIOD);
		/* The test of a daemon asks for the plugin's policy. */
		if (getenv("POLICY"))
			EXPECT(sched_getscheduler(0), atoi(getenv("POLICY")));
		touch(has("shared_condition") ? &shared->mutex : has("ceiling") ? &ceiling : &state);
		if (has("child") && !child)
			child = start(worker);
		if (has("child"))
			sem_post(&work);
		if (has("scheduling"))
			write_scheduling_back();
		if (has("allocator"))
			allocate();
	}
	if (child)
		pthread_join(child, NULL);
	return unused;
}

static int c11_control(void *unused)
{
	control(unused);
	return 42;
}

static void map_shared(void)
{
	int file = shm_open("/habits", O_RDWR | O_CREAT, 0600);

	EXPECT(ftruncate(file, sizeof(*shared)), 0);
	shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
}

static void answer(void)
{
	map_shared();
	while (!shared->is_waiting)
		usleep(10000);
	pthread_mutex_lock(&shared->mutex);
	shared->is_waiting = 0;
	shared->is_answered = 1;
	pthread_cond_signal(&shared->condition);
	pthread_mutex_unlock(&shared->mutex);
}

static void await_answer(void)
{
	struct timespec limit = as_timespec(read_clock(CLOCK_REALTIME) + 1000 * MS);

	pthread_mutex_lock(&shared->mutex);
	shared->is_waiting = 1;
	while (!shared->is_answered)
		EXPECT(pthread_cond_timedwait(&shared->condition, &shared->mutex, &limit), 0);
	pthread_mutex_unlock(&shared->mutex);
	shm_unlink("/habits");
}

/* A fork's time varies by a seventh, with the ticks and the child's own faults, so one is too few to measure.
 * They come between the jobs, which would otherwise sleep in their page faults, and at each phase of the tick.
 */
static void fork_with_mutex_held(void)
{
	long first = read_clock(CLOCK_MONOTONIC);
	int status;

	for (int round = 0; round < FORKS; round++) {
		sleep_until(first + round * (PERIOD + MS / FORKS));
		pthread_mutex_lock(&state);
		if (!fork()) {
			pthread_mutex_init(&state, NULL);
			touch(&state);
			_exit(0);
		}
		pthread_mutex_unlock(&state);
		wait(&status);
		EXPECT(status, 0);
	}
}

static void ignore(int signal)
{
	(void)signal;
}

static void prepare(void)
{
	pthread_mutexattr_t of_mutex;
	pthread_condattr_t of_condition;

	sem_init(&work, 0, 0);
	signal(SIGUSR1, ignore);
	pthread_mutexattr_init(&of_mutex);
	if (has("ceiling")) {
		pthread_mutexattr_setprotocol(&of_mutex, PTHREAD_PRIO_PROTECT);
		pthread_mutexattr_setprioceiling(&of_mutex, 70);
		pthread_mutex_init(&ceiling, &of_mutex);
	} else if (has("shared_condition")) {
		map_shared();
		pthread_condattr_init(&of_condition);
		pthread_condattr_setpshared(&of_condition, PTHREAD_PROCESS_SHARED);
		pthread_mutexattr_setpshared(&of_mutex, PTHREAD_PROCESS_SHARED);
		EXPECT(pthread_mutex_init(&shared->mutex, &of_mutex) || pthread_cond_init(&shared->condition, &of_condition), 0);
	} else if (has("sparse_mapping")) {
		*(char *)mmap(NULL, 8UL << 30, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0) = 1;
	} else if (has("daemon")) {
		closefrom(3);
		EXPECT(open("/dev/null", O_RDONLY), 3);
	} else if (has("real_time_main")) {
		EXPECT(sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ 10 }), 0);
	}
}

int main(int count, char **words)
{
	pthread_t thread;
	thrd_t c11;
	int result;

	EXPECT(count, 2);
	habit = words[1];
	prepare();
	if (has("peer")) {
		answer();
		return 0;
	}
	if (has("c11")) {
		EXPECT(thrd_create(&c11, c11_control, NULL) || thrd_join(c11, &result), thrd_success);
		return result != 42;
	}
	thread = start(control);
	if (!has("real_time_main"))
		usleep(60000 + JOBS * PERIOD / US / 2 + 2000);
	if (has("shared_condition"))
		await_answer();
	else if (has("fork"))
		fork_with_mutex_held();
	else if (has("allocator"))
		allocate();
	else if (has("signal"))
		pthread_kill(thread, SIGUSR1);
	else if (has("cancellation"))
		pthread_cancel(thread);
	else if (has("daemon"))
		touch(&state);
	pthread_join(thread, NULL);
	return write(1, "done\n", 5) != 5;
}
