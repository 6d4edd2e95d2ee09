/* Ordinary work that keeps the kernel busy with page tables, free pages and locked memory. */
#include <sched.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static void fork_for_ever(int cpu)
{
	size_t size = 32 << 20;
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(cpu, &set);
	sched_setaffinity(0, sizeof(set), &set);
	for (;;) {
		void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
				    MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);

		if (memory == MAP_FAILED || fork() == 0)
			_exit(1);
		wait(NULL);
		munmap(memory, size);

		memory = mmap(NULL, size / 4, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
		if (mlock(memory, size / 4) || munlock(memory, size / 4) || mlock(memory, size / 4))
			_exit(1);
		munmap(memory, size / 4);
	}
}
