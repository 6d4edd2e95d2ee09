// SPDX-License-Identifier: GPL-2.0
/*
 * A frequency driver for the guest, whose CPUs have none. It changes no speed, and only records the
 * highest that Linux's governor asks of CPU 1.
 */
#include <linux/cpufreq.h>
#include <linux/module.h>

/* The governor raises the speed by a quarter at a time, so it can cross this range in one step. */
#define SLOWEST_KHZ 1700000
#define FASTEST_KHZ 2000000

static unsigned int highest_khz;
module_param(highest_khz, uint, 0644);

static int dial_add_policy(struct cpufreq_policy *policy)
{
	policy->cur = policy->min = policy->cpuinfo.min_freq = SLOWEST_KHZ;
	policy->max = policy->cpuinfo.max_freq = FASTEST_KHZ;
	policy->transition_delay_us = 100;
	policy->fast_switch_possible = true;
	return 0;
}

static int dial_verify(struct cpufreq_policy_data *policy)
{
	cpufreq_verify_within_cpu_limits(policy);
	return 0;
}

static unsigned int dial_switch(struct cpufreq_policy *policy, unsigned int khz)
{
	if (policy->cpu == 1)
		highest_khz = max(highest_khz, khz);
	return khz;
}

static int dial_target(struct cpufreq_policy *policy, unsigned int khz, unsigned int relation)
{
	return 0;
}

static struct cpufreq_driver dial = {
	.name = "dial",
	.init = dial_add_policy,
	.verify = dial_verify,
	.target = dial_target,
	.fast_switch = dial_switch,
};

module_driver(dial, cpufreq_register_driver, cpufreq_unregister_driver);
MODULE_DESCRIPTION("A frequency driver that only records requests");
MODULE_LICENSE("GPL");
