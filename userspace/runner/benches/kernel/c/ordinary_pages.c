/*
 * Linked into pair.c, so that it can be timed on the host with no module: the pages that the kernel
 * would share are ordinary memory. A free lock never enters the kernel, so the timed code is the code
 * that ships. No thread becomes real-time.
 */
#include "rivals.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>

int __real_open64(const char *path, int flags, int mode);
void *__real_mmap(void *start, size_t size, int access, int flags, int fd, off_t offset);

static const char notes[] =
	"file  the program was linked against another version of frap's library, so build it again. "
	"To its library, this system\0VERSION 2 \0TASK 0,0 t0\0LOCKS 0 \0RESOURCE 0 lock";
static int device = -1;

int __wrap_open64(const char *path, int flags, int mode)
{
	if (strcmp(path, LITMUS_CTRL_DEVICE))
		return __real_open64(path, flags, mode);
	return device = __real_open64("/dev/null", flags, mode);
}

void *__wrap_mmap(void *start, size_t size, int access, int flags, int fd, off_t offset)
{
	char *page;

	if (fd < 0 || fd != device)
		return __real_mmap(start, size, access, flags, fd, offset);
	page = __real_mmap(start, size, access, flags | MAP_ANONYMOUS, -1, 0);
	if (page != MAP_FAILED && offset == 0)
		((struct frap_thread_page *)(page + FRAP_THREAD_PAGE_OFFSET))->token = 1 << 16;
	return page;
}

/* Any call to lock or unlock fails, and with it the benchmark. */
int __wrap_ioctl(int fd, unsigned int command, struct frap_system_notes *reply)
{
	if (fd == device && command == FRAP_BEGIN_TASK)
		return 0;
	if (fd != device || command != FRAP_GET_SYSTEM) {
		errno = ENOTTY;
		return -1;
	}
	if (reply->notes_size >= sizeof(notes))
		memcpy((void *)reply->notes, notes, sizeof(notes));
	reply->notes_size = sizeof(notes);
	return 0;
}

int __wrap_mlockall(void)
{
	return 0;
}

int __wrap_sched_setaffinity(void)
{
	return 0;
}
