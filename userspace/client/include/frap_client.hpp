// SPDX-License-Identifier: MIT OR Apache-2.0
//
// Tasks and FRAP locks, for C++11 or later. frap_client.h explains the calls.
// Failures are thrown as std::system_error.
#ifndef FRAP_CLIENT_HPP
#define FRAP_CLIENT_HPP

#include <cerrno>
#include <string>
#include <system_error>

#include "frap_client.h"

namespace frap {

// The calling thread is the task of this name, for as long as the object lives.
class task {
public:
	explicit task(const std::string &name)
	{
		if (frap_begin(name.c_str()))
			throw std::system_error(errno, std::generic_category(), "frap_begin");
	}

	~task() { frap_leave(); }

	task(const task &) = delete;
	task &operator=(const task &) = delete;

	void wait_next_period()
	{
		if (frap_wait_next_period())
			throw std::system_error(errno, std::generic_category(), "frap_wait_next_period");
	}

	void end_job()
	{
		if (frap_end_job())
			throw std::system_error(errno, std::generic_category(), "frap_end_job");
	}

	void start_job()
	{
		if (frap_start_job())
			throw std::system_error(errno, std::generic_category(), "frap_start_job");
	}
};

// The resource of this name, for std::lock_guard, std::unique_lock and the like.
class mutex {
public:
	explicit mutex(const std::string &name) : handle_(frap_mutex_open(name.c_str()))
	{
		if (!handle_)
			throw std::system_error(errno, std::generic_category(), "frap_mutex_open");
	}

	mutex(const mutex &) = delete;
	mutex &operator=(const mutex &) = delete;

	void lock() { enter(frap_mutex_lock(handle_)); }

	bool try_lock()
	{
		int error = frap_mutex_trylock(handle_);

		if (error == EBUSY)
			return false;
		enter(error);
		return true;
	}

	void unlock() noexcept { frap_mutex_unlock(handle_); }

	// For the holder: whether the last one died, and so may have left the data broken.
	bool previous_holder_died() const noexcept { return previous_holder_died_; }

	frap_mutex *native_handle() noexcept { return handle_; }

private:
	void enter(int error)
	{
		if (error && error != EOWNERDEAD)
			throw std::system_error(error, std::generic_category(), "frap_mutex_lock");
		previous_holder_died_ = error == EOWNERDEAD;
	}

	frap_mutex *handle_;
	bool previous_holder_died_ = false;
};

} // namespace frap

#endif // FRAP_CLIENT_HPP
