/* Frees a huge page and then many small ones, over and over. */
#define _GNU_SOURCE
#include <stddef.h>
#include <sys/mman.h>

int main(void)
{
	size_t size = 32 << 20, huge = 4 << 20;

	for (;;) {
		char *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
				    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

		if (memory == MAP_FAILED || madvise(memory, huge, MADV_HUGEPAGE) ||
		    madvise(memory + huge, size - huge, MADV_NOHUGEPAGE) ||
		    madvise(memory, size, MADV_POPULATE_WRITE))
			return 1;
		munmap(memory, size);
	}
}
