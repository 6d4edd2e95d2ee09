#define _GNU_SOURCE
#include "forking.h"

int main(void)
{
	fork_for_ever(0);
}
