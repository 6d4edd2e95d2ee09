/* Real-time threads that wait in the way that the arguments name.
 *
 * `paced WAY`: the thread `loop` waits for each of its periods in that way.
 * `woken WAY`: each job of the periodic `loop` wakes the thread `next` in that way.
 * `bursts`: every third job of `loop` wakes `next` three times in a row.
 * `reply`: each job of `loop` waits for the answer of another program, which is `device`.
 */
#include "common.h"
#include <fcntl.h>
#include <linux/futex.h>
#include <mqueue.h>
#include <semaphore.h>
#include <signal.h>
#include <stdint.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <sys/un.h>

#define PERIOD (4 * MS)
#define JOBS 40

static const char *kind, *way = "semaphore";
static long origin;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static sem_t semaphore;
static atomic_int sent;
static sigset_t signals;
static int timer, counter, poller, pipe_ends[2], sockets[2];
static mqd_t queue;
static const struct sockaddr_un device = { AF_UNIX, "\0device" };
static pthread_t successor;

static int is(const char *word, const char *name)
{
	return strcmp(word, name) == 0;
}

static void read_count(int descriptor)
{
	uint64_t count;

	EXPECT(read(descriptor, &count, 8), 8);
}

static void write_count(int descriptor)
{
	EXPECT(write(descriptor, &(uint64_t){ 1 }, 8), 8);
}

static void poll_and_read(int descriptor)
{
	struct epoll_event event;

	EXPECT(epoll_wait(poller, &event, 1, -1), 1);
	read_count(descriptor);
}

static void start_timers(void)
{
	struct itimerspec times = { as_timespec(PERIOD), as_timespec(origin) };
	/* struct sched_attr, with a budget, a deadline and a period. */
	uint64_t policy[] = { 48 | (uint64_t)SCHED_DEADLINE << 32, 0, 0, MS, 3 * MS, PERIOD };
	timer_t id;

	if (is(way, "timerfd") || is(way, "epoll"))
		EXPECT(timerfd_settime(timer, TFD_TIMER_ABSTIME, &times, NULL), 0);
	if (is(way, "signal"))
		EXPECT(timer_create(CLOCK_MONOTONIC, NULL, &id) || timer_settime(id, TIMER_ABSTIME, &times, NULL), 0);
	if (is(way, "yield"))
		EXPECT(syscall(SYS_sched_setattr, 0, policy, 0), 0);
}

static void await_period(long due)
{
	struct timespec time = as_timespec(due);

	if (!is(kind, "paced")) {
		sleep_until(due);
	} else if (is(way, "timerfd")) {
		read_count(timer);
	} else if (is(way, "epoll")) {
		poll_and_read(timer);
	} else if (is(way, "condition")) {
		pthread_mutex_lock(&mutex);
		EXPECT(pthread_cond_clockwait(&condition, &mutex, CLOCK_MONOTONIC, &time), ETIMEDOUT);
		pthread_mutex_unlock(&mutex);
	} else if (is(way, "semaphore")) {
		EXPECT(sem_clockwait(&semaphore, CLOCK_MONOTONIC, &time) && errno == ETIMEDOUT, 1);
	} else if (is(way, "futex")) {
		syscall(SYS_futex, &sent, FUTEX_WAIT_BITSET_PRIVATE, 0, &time, NULL, -1);
	} else if (is(way, "signal")) {
		EXPECT(sigwaitinfo(&signals, NULL), SIGALRM);
	} else if (is(way, "yield")) {
		sched_yield();
	} else if (is(way, "length")) {
		time = as_timespec(due - read_clock(CLOCK_MONOTONIC));
		nanosleep(&time, NULL);
	} else if (is(way, "pause")) {
		compute(2 * MS);
		usleep(1900);
	}
}

static void wake_next(void)
{
	if (is(way, "condition")) {
		pthread_mutex_lock(&mutex);
		sent++;
		pthread_mutex_unlock(&mutex);
		pthread_cond_signal(&condition);
	} else if (is(way, "semaphore")) {
		sem_post(&semaphore);
	} else if (is(way, "futex")) {
		sent++;
		syscall(SYS_futex, &sent, FUTEX_WAKE_PRIVATE, 1);
	} else if (is(way, "signal")) {
		pthread_kill(successor, SIGALRM);
	} else if (is(way, "queue")) {
		EXPECT(mq_send(queue, "", 1, 0), 0);
	} else {
		write_count(is(way, "pipe") ? pipe_ends[1] : is(way, "socket") ? sockets[0] : counter);
	}
}

static void await_event(int received)
{
	static char message[8192];

	if (is(way, "condition")) {
		pthread_mutex_lock(&mutex);
		while (sent == received)
			pthread_cond_wait(&condition, &mutex);
		pthread_mutex_unlock(&mutex);
	} else if (is(way, "semaphore")) {
		sem_wait(&semaphore);
	} else if (is(way, "futex")) {
		syscall(SYS_futex, &sent, FUTEX_WAIT_PRIVATE, received, NULL);
	} else if (is(way, "signal")) {
		EXPECT(sigwaitinfo(&signals, NULL), SIGALRM);
	} else if (is(way, "queue")) {
		EXPECT(mq_receive(queue, message, sizeof(message), NULL), 1);
	} else if (is(way, "epoll")) {
		poll_and_read(counter);
	} else {
		read_count(is(way, "pipe") ? pipe_ends[0] : sockets[1]);
	}
}

static void *next(void *unused)
{
	become("next", 1, 40);
	for (int job = 0; job < JOBS; job++) {
		await_event(job);
		compute(200 * US);
	}
	return unused;
}

/* It is real-time, since an ordinary thread would answer whenever Linux's other work let it. */
static _Noreturn void be_device(void)
{
	uint64_t request;

	become("device", 1, 90);
	EXPECT(bind(sockets[0], (void *)&device, sizeof(device)) || listen(sockets[0], 1), 0);
	for (;;) {
		int client = accept(sockets[0], NULL, NULL);

		while (read(client, &request, 8) == 8) {
			compute(500 * US);
			write_count(client);
		}
	}
}

static void *loop(void *unused)
{
	pthread_setname_np(pthread_self(), "loop");
	if (!is(way, "yield"))
		become("loop", 0, 50);
	if (is(kind, "paced"))
		start_timers();
	for (int job = 0; job < JOBS; job++) {
		await_period(origin + job * PERIOD);
		compute(100 * US);
		if (is(kind, "reply")) {
			write_count(sockets[0]);
			read_count(sockets[0]);
		} else if (is(kind, "bursts")) {
			for (int event = job; job % 3 == 0 && event < job + 3 && event < JOBS; event++)
				wake_next();
		} else if (is(kind, "woken")) {
			wake_next();
		}
	}
	return unused;
}

int main(int count, char **words)
{
	struct epoll_event readable = { .events = EPOLLIN };

	kind = words[1];
	way = count > 2 ? words[2] : way;
	sigaddset(&signals, SIGALRM);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	sem_init(&semaphore, 0, 0);
	timer = timerfd_create(CLOCK_MONOTONIC, 0);
	counter = eventfd(0, 0);
	poller = epoll_create1(0);
	queue = mq_open("/waits", O_RDWR | O_CREAT, 0600, NULL);
	EXPECT(mq_unlink("/waits") || pipe(pipe_ends) || socketpair(AF_UNIX, SOCK_STREAM, 0, sockets), 0);
	EXPECT(epoll_ctl(poller, EPOLL_CTL_ADD, is(kind, "paced") ? timer : counter, &readable), 0);
	/* A page from the host would take a time that depends on the host's load. */
	EXPECT(mlockall(MCL_CURRENT), 0);
	if (is(kind, "device") || is(kind, "reply"))
		sockets[0] = socket(AF_UNIX, SOCK_STREAM, 0);
	if (is(kind, "device"))
		be_device();
	while (is(kind, "reply") && connect(sockets[0], (void *)&device, sizeof(device)))
		usleep(10000);
	origin = read_clock(CLOCK_MONOTONIC) + 60 * MS;
	if (is(kind, "woken") || is(kind, "bursts"))
		successor = start(next);
	pthread_join(start(loop), NULL);
	return successor ? pthread_join(successor, NULL) : 0;
}
