// Two tasks, `first` and `second`, for the files in pipelines.rs. The argument says what they do.
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <string>
#include <thread>

#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <unistd.h>

#include <frap_client.hpp>

#include "arch.h"

static const int JOBS = 60;
static std::string deed;
static std::atomic<int> made, taken, cleaned;
static std::atomic<bool> finished;
static int messages[2];
static sem_t handshake;

static void must(bool holds)
{
	if (!holds)
		_exit(9);
}

static void burn(long us)
{
	// On two CPUs in lockstep, an instruction takes 4 ns.
	long rounds = us * 125;

	count_down(rounds);
}

// An ordinary thread that sends three messages at once, now and then.
static void send_bursts()
{
	cpu_set_t other;

	// Under PREEMPT_RT, a reader that preempted this thread would sleep again, for the pipe's lock.
	CPU_ZERO(&other);
	CPU_SET(1, &other);
	must(!sched_setaffinity(0, sizeof(other), &other));
	for (int burst = 0; burst < JOBS / 3; burst++) {
		usleep(burst ? 12000 + burst % 3 * 4000 : 300000);
		must(write(messages[1], "abc", 3) == 3);
	}
}

static void first()
{
	frap::task task("first");

	for (int job = 0; job < JOBS; job++) {
		char message;

		burn(100);
		made++;
		if (deed == "futex")
			sem_post(&handshake);
		if (deed != "bursts") {
			task.wait_next_period();
			continue;
		}
		task.end_job();
		must(read(messages[0], &message, 1) == 1);
		task.start_job();
	}
	finished = deed != "cancel";
}

struct clean_up {
	frap::mutex &state;

	~clean_up()
	{
		std::lock_guard<frap::mutex> guard(state);
		cleaned++;
	}
};

static void second(frap::mutex *state)
{
	frap::task task("second");

	if (deed == "cancel") {
		clean_up on_unwinding{*state};

		for (;;)
			task.wait_next_period();
	}
	while (!finished || taken < made) {
		must(++taken <= made);
		burn(deed == "late" && taken == 20 ? 95000 : 100);
		if (deed == "sleeps" || deed == "late")
			usleep(300), usleep(200);
		if (deed == "futex" && taken < JOBS)
			while (taken >= made && !finished)
				sem_wait(&handshake);
		if (deed == "waits" ? frap_mutex_lock(state->native_handle()) == 0 : state->try_lock())
			state->unlock();
		if (deed == "ends")
			frap_end_job();
		task.wait_next_period();
	}
}

int main(int count, char **words)
{
	frap::mutex state("state");

	deed = words[count - 1];
	must(!pipe(messages) && !sem_init(&handshake, 0, 0));
	std::thread consumer(second, &state), producer(first);

	if (deed == "bursts")
		send_bursts();
	producer.join();
	if (deed == "cancel")
		usleep(30000), pthread_cancel(consumer.native_handle());
	consumer.join();
	printf("made %d, taken %d, cleaned %d\n", made.load(), taken.load(), cleaned.load());
}
