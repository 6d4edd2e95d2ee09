//! The library's own memory. The program's `malloc` may be what has called the library, with a lock held.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::UnsafeCell;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const ARENA_BYTES: usize = 1 << 20;

/// Nearly all that the library allocates lasts as long as the process. So an arena is handed out in
/// order, and only what no longer fits there gets pages of its own. No lock can be left held by a fork.
struct Allocator {
    arena: UnsafeCell<[u8; ARENA_BYTES]>,
    used: AtomicUsize,
}

// SAFETY: No two callers get the same bytes.
unsafe impl Sync for Allocator {}

#[global_allocator]
static ALLOCATOR: Allocator = Allocator {
    arena: UnsafeCell::new([0; ARENA_BYTES]),
    used: AtomicUsize::new(0),
};

// SAFETY: Each block is in the arena or in a mapping of its own, and is aligned as it was asked to be.
// The library asks for no alignment beyond a page's.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let arena = self.arena.get().cast::<u8>();
        let start =
            |used: usize| (arena.addr() + used).next_multiple_of(layout.align()) - arena.addr();
        let end = |used| Some(start(used) + layout.size()).filter(|&end| end <= ARENA_BYTES);
        if let Ok(used) = self.used.fetch_update(Relaxed, Relaxed, end) {
            return arena.wrapping_add(start(used));
        }
        let (access, flags) = (
            libc::PROT_READ | libc::PROT_WRITE,
            libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
        );
        // SAFETY: A new mapping at an address of the kernel's choice changes no memory.
        match unsafe { libc::mmap(null_mut(), layout.size(), access, flags, -1, 0) } {
            libc::MAP_FAILED => null_mut(),
            pages => pages.cast(),
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if block.addr().wrapping_sub(self.arena.get().addr()) >= ARENA_BYTES {
            // SAFETY: `alloc` made this mapping.
            unsafe { libc::munmap(block.cast(), layout.size()) };
        }
    }
}
