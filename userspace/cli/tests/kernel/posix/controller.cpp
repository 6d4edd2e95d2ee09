// A control loop in the manner of ros2_control. It never waits for a mutex: it tries one to publish its
// state to an ordinary thread, and another to read the command that a callback thread has written.
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <memory>
#include <mutex>
#include <sched.h>
#include <thread>

using namespace std::chrono_literals;

namespace robot {
struct {
	double value = 0;
	std::mutex mutex;
} command;
}

// With an argument, the control loop is the first to take the publisher's mutex.
static bool publisher_is_late;

class Publisher {
public:
	void offer(int state)
	{
		if (!mutex.try_lock())
			return;
		message = state;
		is_fresh = true;
		mutex.unlock();
		ready.notify_one();
	}

	int stop()
	{
		{
			std::lock_guard<std::mutex> guard(mutex);
			is_stopped = true;
		}
		ready.notify_all();
		thread.join();
		return published;
	}

private:
	void publish()
	{
		pthread_setname_np(pthread_self(), "publisher");
		if (publisher_is_late)
			std::this_thread::sleep_for(20ms);
		for (;;) {
			std::unique_lock<std::mutex> lock(mutex);
			ready.wait(lock, [&] { return is_fresh || is_stopped; });
			if (is_stopped)
				return;
			is_fresh = false;
			published++;
		}
	}

	std::mutex mutex;
	std::condition_variable ready;
	int message = 0, published = 0;
	bool is_fresh = false, is_stopped = false;
	std::thread thread{ &Publisher::publish, this };
};

int main(int count, char **)
{
	publisher_is_late = count > 1;
	auto publisher = std::make_unique<Publisher>();
	std::atomic<bool> is_done{ false };
	std::thread control([&] {
		sched_param param{};
		param.sched_priority = 50;
		pthread_setname_np(pthread_self(), "control");
		if (sched_setscheduler(0, SCHED_FIFO, &param) != 0)
			std::terminate();
		auto next = std::chrono::steady_clock::now();
		volatile double target = 0;
		for (int job = 0; job < 100; job++) {
			if (std::unique_lock<std::mutex> lock{ robot::command.mutex, std::try_to_lock })
				target = robot::command.value;
			for (int step = 0; step < 10000; step++)
				target = target * 0.5 + 1;
			publisher->offer(job);
			std::this_thread::sleep_until(next += 4ms);
		}
		is_done = true;
	});
	while (!is_done) {
		std::this_thread::sleep_for(7ms);
		std::lock_guard<std::mutex> guard(robot::command.mutex);
		robot::command.value++;
	}
	control.join();
	int published = publisher->stop();
	std::printf("published %d of 100\n", published);
	return published < 80;
}
