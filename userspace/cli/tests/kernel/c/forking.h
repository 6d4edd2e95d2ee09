/* Ordinary work that keeps the kernel busy with page tables and free pages. */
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
	}
}
