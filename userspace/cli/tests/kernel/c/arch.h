/* What the test programs need of each kind of processor. */
#include <stdint.h>

#ifdef __aarch64__
#define PAUSE "yield"
#define COUNT_DOWN "1: subs %0, %0, #1; b.ne 1b"
#else
#define PAUSE "pause"
#define COUNT_DOWN "1: dec %0; jnz 1b"
#endif

/* An emulated CPU gives the others their turn here. */
static inline void end_turn(void)
{
	__asm__ volatile(PAUSE);
}

/* Two instructions in each round. */
static inline void count_down(long rounds)
{
	__asm__ volatile(COUNT_DOWN : "+r"(rounds) : : "cc");
}

/* The counter of the kernel's overhead records. */
static inline uint64_t cycles(void)
{
#ifdef __aarch64__
	uint64_t count;

	__asm__ volatile("mrs %0, cntvct_el0" : "=r"(count));
	return count;
#else
	return __builtin_ia32_rdtsc();
#endif
}
