/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/*
 * The interface between user space and the frap module, on x86-64 and arm64.
 *
 * Names that start with litmus_ describe LITMUS^RT's binary interface; names
 * that start with frap_ are additions. Times are nanoseconds, and points in
 * time are on CLOCK_MONOTONIC. No structure has implicit padding.
 */
#ifndef FRAP_H
#define FRAP_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define LITMUS_CTRL_DEVICE "/dev/litmus/ctrl"

/* For sched_setscheduler(), with priority 0. */
#define LITMUS_POLICY 7

#define LITMUS_HIGHEST_PRIORITY 1
#define LITMUS_LOWEST_PRIORITY 511

/* Lock descriptors of one thread. */
#define LITMUS_MAX_DESCRIPTORS 85

/* ioctls on the control device. Each acts on the calling thread. */
enum litmus_call {
	LITMUS_NULL_CALL = 2006,	/* __u64 *cycles, or NULL */
	LITMUS_SET_TASK_PARAMS,		/* struct litmus_params_args * */
	LITMUS_GET_TASK_PARAMS,		/* struct litmus_params_args * */
	LITMUS_CREATE_RESERVATION,	/* always ENOSYS */
	LITMUS_COMPLETE_JOB,
	LITMUS_OPEN_LOCK,		/* struct litmus_open_args * */
	LITMUS_CLOSE_LOCK,		/* descriptor */
	LITMUS_LOCK,			/* descriptor */
	LITMUS_UNLOCK,			/* descriptor */
	LITMUS_WAIT_FOR_JOB,		/* job number */
	LITMUS_WAIT_FOR_RELEASE,
	LITMUS_RELEASE_TASKS,		/* const __u64 *when */
	LITMUS_GET_BUDGET,		/* struct litmus_budget_args * */
};

enum litmus_task_class {
	LITMUS_CLASS_HARD,
	LITMUS_CLASS_SOFT,
	LITMUS_CLASS_BEST_EFFORT,
};

enum litmus_budget_policy {
	LITMUS_BUDGET_NONE,
	LITMUS_BUDGET_TICK,
	LITMUS_BUDGET_PRECISE,
};

enum litmus_release_policy {
	LITMUS_RELEASE_SPORADIC,
	LITMUS_RELEASE_PERIODIC,
	LITMUS_RELEASE_EARLY,
};

struct litmus_task_params {
	__u64 exec_cost;
	__u64 period;
	__u64 relative_deadline;	/* 0: the period */
	__u64 phase;			/* from a synchronous release */
	__u32 cpu;
	__u32 priority;
	__u32 task_class;
	__u32 budget_policy;
	__u32 release_policy;
	__u32 unused;
};

/* The kernel reads 24 bytes of each of the three argument blocks. */
struct litmus_params_args {
	__s32 tid;
	__u32 unused;
	__u64 params;			/* struct litmus_task_params * */
	__u64 unused_too;
};

struct litmus_open_args {
	__s32 fd;			/* any file; its inode is the namespace */
	__s32 lock_type;
	__u32 id;
	__u32 unused;
	__u64 config;			/* const __s32 *cpu, for PCP, DPCP and DFLP */
};

struct litmus_budget_args {
	__u64 used;			/* __u64 *, or 0 */
	__u64 left;			/* __u64 *, or 0 */
	__u64 unused;
};

/* LITMUS_LOCK_SRP and FRAP_LOCK open the same object, whose waiters spin. */
enum litmus_lock_type {
	LITMUS_LOCK_FMLP = 0,
	LITMUS_LOCK_SRP = 1,
	LITMUS_LOCK_MPCP = 2,
	LITMUS_LOCK_MPCP_VS = 3,
	LITMUS_LOCK_DPCP = 4,
	LITMUS_LOCK_PCP = 5,
	LITMUS_LOCK_DFLP = 6,
	FRAP_LOCK = 7,
};

/* A thread's own page: mmap() of the control device, MAP_PRIVATE. */
struct litmus_control_page {
	__u32 sched;			/* depth of non-preemptive sections, and: */
#define LITMUS_PREEMPTION_PENDING 0x80000000u
	__u32 unused;
	__u64 irq_count;
	__u64 ts_syscall_start;
	__u64 irq_syscall_start;
	__u64 deadline;
	__u64 release;
	__u64 job_index;
};

/* The spin-priority table. */

#define FRAP_ABI_VERSION 1
#define FRAP_MAX_TABLE_ENTRIES 65536
#define FRAP_NON_PREEMPTIVE 0

/* What becomes of a request for a global lock when its task is preempted. */
enum frap_discipline {
	FRAP_CANCELLING,		/* it is cancelled: FRAP, MSRP and PWLP */
	FRAP_MRSP,			/* it stays; a preempted holder moves */
	FRAP_HYBRID,			/* it stays; a new holder is boosted */
};

struct frap_table_entry {
	__u32 lock_id;
	__u32 cpu;
	__u32 priority;			/* the task's base priority */
	__u32 raised;			/* its spin priority, or the ceiling */
	__u32 flags;
#define FRAP_ENTRY_LOCAL 1u		/* a lock of one CPU, under its ceiling */
};

enum frap_table_fault {
	FRAP_FAULT_NONE,
	FRAP_FAULT_HEADER,		/* size, version or flags */
	FRAP_FAULT_FLAGS,
	FRAP_FAULT_CPU,
	FRAP_FAULT_PRIORITY,
	FRAP_FAULT_BELOW_BASE,
	FRAP_FAULT_DUPLICATE,
	FRAP_FAULT_ORDER,
	FRAP_FAULT_LOCAL,
	FRAP_FAULT_TIMES,		/* a task's parameters */
	FRAP_FAULT_INDEX,		/* no such task or lock */
	FRAP_FAULT_TAKEN,		/* others are real-time on the task's CPU */
	FRAP_FAULT_AFTER,		/* it or its predecessor is not plainly periodic */
};

struct frap_table {
	__u32 size;			/* of this structure */
	__u32 version;
	__u32 flags;
#define FRAP_TABLE_PRESENT 1u		/* without it: no table, so MSRP */
#define FRAP_TABLE_DISCIPLINE_SHIFT 8	/* the bits from here: enum frap_discipline */
	__u32 count;			/* to FRAP_GET_TABLE: the room in entries */
	__u64 entries;			/* sorted by lock_id, cpu, priority */
	__u32 fault;			/* out, with EINVAL: the cause */
	__u32 fault_index;		/* out, with EINVAL: the entry */
};

/*
 * Systems. A system is a set of tasks and locks with a table of its own. It
 * has the CPUs of its tasks to itself. The thread that makes it is its first
 * member, every child of a member is one too, and it ends with the last.
 */

#define FRAP_SYSTEM_DEVICE "/dev/litmus/system"

#define FRAP_NO_TASK 0xffffffffu

#define FRAP_MAX_SYSTEM_TASKS 65535
#define FRAP_MAX_SYSTEM_LOCKS 65536
#define FRAP_MAX_SYSTEM_USES 1048576
#define FRAP_MAX_SYSTEM_NOTES 67108864
#define FRAP_MAX_JOURNAL_RECORDS 16777216

struct frap_system_task {
	struct litmus_task_params params;	/* phase: from the origin */
	__u32 flags;
#define FRAP_TASK_BACKGROUND 1u		/* real-time only inside its sections */
#define FRAP_TASK_NAMED_ONLY 2u		/* no thread is matched to it by CPU and priority */
#define FRAP_TASK_AFTER 4u		/* each job of the task `after` releases one */
	__u32 after;
};

struct frap_system_use {
	__u32 task;
	__u32 lock_id;
	__u32 raised;			/* as in frap_table_entry */
	__u32 flags;			/* FRAP_ENTRY_LOCAL, or 0 */
};

struct frap_system {
	__u32 size;			/* of this structure */
	__u32 version;
	__u32 protocol;			/* enum frap_discipline */
	__u32 task_count;
	__u32 lock_count;
	__u32 use_count;
	__u32 notes_size;
	__u32 journal_capacity;		/* a power of two, or 0 for no trace */
	__u64 tasks;			/* struct frap_system_task * */
	__u64 uses;			/* sorted by task and lock_id */
	__u64 notes;			/* any bytes, for members to read back */
	__u64 lead;			/* from the first task's begin to the origin */
	__u64 watchdog;			/* the least limit for its sections */
	__u64 starvation;		/* the least limit for keeping Linux waiting */
	__u32 fault;			/* out, with EINVAL or EBUSY: the cause */
	__u32 fault_index;		/* out: the task or the use */
};

struct frap_system_notes {
	__u32 size;			/* of this structure */
	__u32 version;
	__u32 notes_size;		/* in: the room; out: the size */
	__u32 journal_capacity;		/* out */
	__u64 notes;
	__u64 origin;			/* out: 0 until a task has begun */
};

struct frap_timed_lock {
	__u32 lock_id;
	__u32 unused;
	__u64 until;
};

/* Offsets for a shared mmap() of the control device, by a member. */
#define FRAP_JOURNAL_OFFSET 0x100000ull
#define FRAP_LOCK_OFFSET 0x100000000ull	/* plus a page for each lock id */

/*
 * At the start of a lock's page. The word is 0 while the lock is free. A thread
 * takes it by swapping in its claim, section << 32 | token, where the section
 * is a number of its own choice. kmod/protocol/src/word.rs has the rules.
 */
struct frap_lock_page {
	__u64 word;
#define FRAP_WORD_SLOW 0x80000000ull	/* alone: call the kernel; with a claim: others wait */
#define FRAP_WORD_VACATED 0x180000000ull	/* the holder has left it to the first waiter */
};

/*
 * The journal is a ring of records that the kernel and the members all write
 * to. A writer adds 1 to head, whose old value is its position. If that is the
 * capacity or more ahead of tail, it adds 1 to dropped. Otherwise it fills in
 * the record at position % capacity, and stores the mark last.
 *
 * The kernel does not use the memory between the header and the records.
 */
struct frap_journal_header {
	__u64 head;			/* how many records have been begun */
	__u64 unused_after_head[7];
	__u64 tail;			/* by the reader: the first position that it needs */
	__u64 unused_after_tail[7];
	__u64 dropped;			/* how many did not fit */
	__u64 unused_after_dropped[7];
};

/* From the start of the journal. There are journal_capacity of them. */
#define FRAP_JOURNAL_RECORDS_OFFSET 32768
struct frap_journal_record {
	__u64 mark;			/* its position plus 1, once it is whole */
	__u64 time;
	__u64 argument;			/* what the kind says */
	__u32 interrupted;		/* the low bits of that in frap_thread_page */
	__u16 task;			/* its index, or FRAP_RECORD_NO_TASK */
	__u8 cpu;			/* the one that the task is on */
	__u8 kind;			/* enum frap_event_kind */
};

/* In a thread's control page. */
#define FRAP_THREAD_PAGE_OFFSET 2048
struct frap_thread_page {
	__u64 token;			/* 0: every lock call must enter the kernel */
	__u64 announcement;		/* by the thread: section << 32 | lock id + 1, or 0 */
	/* Added up only if the thread's system has a journal. */
	__u64 interrupted;		/* time in interrupts */
	__u64 descheduled;		/* time between its turns on the CPU */
	/* Written by the thread: the kernel need not record this section. */
	__u64 section_is_known;
	/*
	 * Written by the thread: its next sleep ends its job, and the next job
	 * is due at this time. The kernel clears it when it records that.
	 */
	__u64 next_release;
};

/* Traces. */

struct frap_trace_status {
	__u32 size;			/* of this structure */
	__u32 version;
	__u64 capacity;			/* out: records that the buffer holds */
	__u64 dropped;			/* out: records lost to a full buffer */
};

enum frap_call {
	FRAP_SET_TABLE = _IOWR('F', 0xa0, struct frap_table),
	FRAP_GET_TABLE = _IOWR('F', 0xa1, struct frap_table),
	/* On any trace device. */
	FRAP_GET_TRACE_STATUS = _IOWR('F', 0xa2, struct frap_trace_status),
	/* On the system device. */
	FRAP_MAKE_SYSTEM = _IOWR('F', 0xa3, struct frap_system),
	/* On the control device, for members. */
	FRAP_GET_SYSTEM = _IOWR('F', 0xa4, struct frap_system_notes),
	FRAP_BEGIN_TASK = _IO('F', 0xa5),	/* task index, or FRAP_NO_TASK to end it */
	FRAP_LOCK_NAMED = _IO('F', 0xa6),	/* lock id */
	FRAP_TRYLOCK_NAMED = _IO('F', 0xa7),	/* lock id */
	FRAP_UNLOCK_NAMED = _IO('F', 0xa8),	/* lock id */
	FRAP_TIMEDLOCK_NAMED = _IOW('F', 0xa9, struct frap_timed_lock),
	/* LITMUS_COMPLETE_JOB, which first ends the non-preemptive section. */
	FRAP_COMPLETE_NON_PREEMPTIVE = _IO('F', 0xaa),
	/* When this thread exits, the system's members in other processes are killed. */
	FRAP_SUPERVISE = _IO('F', 0xab),
	/* Releases the task's successors. The job ends when the thread next sleeps. */
	FRAP_END_JOB = _IO('F', 0xac),
	/* Waking began the next job. If the thread has not slept, this does. */
	FRAP_START_JOB = _IO('F', 0xad),
};

/* ioctls on trace devices. The argument is an event id. */
enum litmus_trace_call {
	LITMUS_TRACE_ENABLE = 0,
	LITMUS_TRACE_DISABLE = 1,
	LITMUS_TRACE_CALIBRATE = 0x1410,
};

/* Ids of overhead records. An interval ends with its id plus 1. */
enum litmus_overhead {
	LITMUS_TS_SYSCALL_IN = 10,
	LITMUS_TS_SYSCALL_OUT = 20,	/* only the start */
	LITMUS_TS_LOCK = 30,
	LITMUS_TS_LOCK_SUSPEND = 38,	/* spinning, sleeping or moving; 39 resumes */
	LITMUS_TS_UNLOCK = 40,
	LITMUS_TS_SCHED = 100,
	LITMUS_TS_SCHED2 = 102,
	LITMUS_TS_CXS = 104,
	LITMUS_TS_RELEASE = 106,
	LITMUS_TS_TICK = 110,
	FRAP_TS_CANCEL = 140,		/* a spinner leaves its queue */
	FRAP_TS_COMPLETE = 142,		/* a job ends and the next is set up */
	FRAP_TS_MIGRATE = 144,		/* a task is moved to another CPU */
	LITMUS_TS_SEND_RESCHED = 190,
	LITMUS_TS_RELEASE_LATENCY = 208,	/* single; holds nanoseconds */
};

/* Read from ft_cpu_traceN and ft_msg_traceN. */
struct litmus_overhead_record {
	__u64 stamp_and_tid;		/* low 48 bits: cycles; high 16: thread */
#define LITMUS_STAMP_BITS 48
	__u32 sequence;
	__u8 cpu;
	__u8 event;
	__u8 flags;
#define LITMUS_RECORD_KIND_MASK 3u
#define LITMUS_RECORD_REAL_TIME 1u
#define LITMUS_RECORD_UNKNOWN_KIND 2u
#define LITMUS_RECORD_INTERRUPTED 4u
#define LITMUS_RECORD_INTERRUPTS_SHIFT 3
	__u8 unused;
};

enum litmus_schedule_type {
	LITMUS_ST_NAME = 1,
	LITMUS_ST_PARAM,
	LITMUS_ST_RELEASE,
	LITMUS_ST_SWITCH_TO = 5,
	LITMUS_ST_SWITCH_AWAY,
	LITMUS_ST_COMPLETION,
	LITMUS_ST_BLOCK,
	LITMUS_ST_RESUME,
	LITMUS_ST_SYS_RELEASE = 11,
};

/* The ids that enable schedule records. */
enum litmus_schedule_id {
	LITMUS_ID_NAME = 501,
	LITMUS_ID_PARAM,
	LITMUS_ID_RELEASE,
	LITMUS_ID_SWITCH_TO,
	LITMUS_ID_SWITCH_AWAY,
	LITMUS_ID_COMPLETION,
	LITMUS_ID_BLOCK,
	LITMUS_ID_RESUME,
	LITMUS_ID_SYS_RELEASE = 510,
	LITMUS_ID_SPORADIC_COMPLETION,
};

/* Read from sched_traceN. */
struct litmus_schedule_record {
	__u8 record_type;
	__u8 cpu;
	__u16 tid;
	__u32 job;
	__u64 payload[2];
};

/* The kind of a record in a journal. */
enum frap_event_kind {
	FRAP_EVENT_RELEASE = 1,		/* argument: the nominal release time */
	FRAP_EVENT_SWITCH_TO,		/* argument: if Linux had the CPU, 8 bytes of its thread's name */
	FRAP_EVENT_SWITCH_AWAY,
	FRAP_EVENT_COMPLETION,		/* argument: 1 if forced */
	FRAP_EVENT_REQUEST,		/* argument, here to UNLOCK: the lock id */
	FRAP_EVENT_CANCEL,
	FRAP_EVENT_ACQUIRE,
	FRAP_EVENT_UNLOCK,
	FRAP_EVENT_BLOCK,		/* argument: enum frap_block */
	FRAP_EVENT_RESUME,
	FRAP_EVENT_LEAVE,
	FRAP_EVENT_INTRUSION,		/* argument: enum frap_intruder */
	FRAP_EVENT_ADMIT,		/* argument: enum frap_admission */
	FRAP_EVENT_ADOPT,		/* argument: section << 32 | lock id */
	FRAP_EVENT_ENTER,		/* by the thread; section << 32 | resource */
	FRAP_EVENT_EXIT,		/* by the thread; frees << 32 | resource */
	FRAP_EVENT_REFUSED_TASK,	/* of no task; argument: the priority */
	FRAP_EVENT_REFUSED_LOCK,	/* argument: the lock id */
	FRAP_EVENT_REFUSED_NESTING,	/* by the thread; held << 32 | resource */
	FRAP_EVENT_KILLED,		/* argument: the watchdog's limit */
	FRAP_EVENT_GIVE_UP,		/* a time limit or a signal cancels its request */
	FRAP_EVENT_START_UP,		/* the job is its thread's start-up */
	FRAP_EVENT_SHUT_DOWN,		/* the job has its thread's shutdown in it */
	FRAP_EVENT_THREAD,		/* it takes up the task; process << 32 | thread */
	FRAP_EVENT_PROCESS_EXIT,	/* of no task; process << 32 | wait status */
	FRAP_EVENT_REFUSED_CALL,	/* errno << 48 | frap_refused << 32 | resource */
	FRAP_EVENT_PREEMPT_DISABLE,	/* a non-preemptive section begins, or has begun */
	FRAP_EVENT_PREEMPT_ENABLE,
	FRAP_EVENT_TRIGGER,		/* the job releases its successors; argument: a number */
	FRAP_EVENT_TRIGGERED_RELEASE,	/* argument: that number */
	FRAP_EVENT_SPORADIC_RELEASE,	/* argument: when it woke, or 0 if it had not slept */
};

/* The task of a record that has none, and likewise its resource. */
#define FRAP_RECORD_NO_TASK 0xffffu
#define FRAP_RECORD_NO_RESOURCE 0xffffffffu

/* The call of FRAP_EVENT_REFUSED_CALL. */
enum frap_refused {
	FRAP_REFUSED_OTHER,
	FRAP_REFUSED_BEGIN,
	FRAP_REFUSED_END_JOB,
	FRAP_REFUSED_OPEN,
	FRAP_REFUSED_LOCK,
	FRAP_REFUSED_UNLOCK,
	FRAP_REFUSED_PREEMPT,
	FRAP_REFUSED_WAIT,		/* for a lock that the task may only try */
};

enum frap_admission {
	FRAP_ADMITTED_BY_NAME = 1,
	FRAP_ADMITTED_SPORADIC = 2,
};

/* The argument of FRAP_EVENT_BLOCK. */
enum frap_block {
	FRAP_BLOCK_SLEEP,
	FRAP_BLOCK_KERNEL,		/* on a page, a lock of Linux or a device */
	FRAP_BLOCK_STOP,
	FRAP_BLOCK_QUEUE,		/* behind a holder that is suspended */
	FRAP_BLOCK_START,		/* for a synchronous release, holding a lock */
	FRAP_BLOCK_FUTEX,		/* a sleep that another thread ends */
};

/* What took a CPU from its real-time tasks. */
enum frap_intruder {
	FRAP_INTRUDER_STOP_CLASS,
	FRAP_INTRUDER_SLICE,		/* Linux had been kept waiting too long */
};

#endif /* FRAP_H */
