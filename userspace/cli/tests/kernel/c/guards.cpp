// The C++ types with the standard guards, for the file in systems.rs.
#include <cassert>
#include <iostream>
#include <mutex>
#include <thread>

#include <frap_client.hpp>

int main()
{
	frap::mutex plain("plain"), foreign("foreign");
	frap::task task("first");
	{
		std::lock_guard<frap::mutex> guard(plain);
		std::thread([&] {
			frap::task task("second");
			assert(!std::unique_lock<frap::mutex>(plain, std::try_to_lock));
		}).join();
	}
	task.wait_next_period();
	assert(std::unique_lock<frap::mutex>(plain, std::try_to_lock));
	try {
		foreign.lock();
	} catch (const std::system_error &error) {
		assert(error.code() == std::errc::permission_denied);
		std::cout << "C++ is done\n";
	}
}
