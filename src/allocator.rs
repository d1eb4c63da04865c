//! mimalloc for the small blocks of requests, and the system's allocator for the large ones of a federation list.
//!
//! mimalloc alone keeps what a list's parsing has freed until later traffic makes it tidy up. The system's alone
//! costs h2 5 to 10 % more CPU.
#![expect(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

const LARGE: usize = 512 * 1024;

pub struct BySize;

// SAFETY: A block is freed with the layout that it was allocated with, so it goes back to the allocator that it came
// from. The provided `realloc` and `alloc_zeroed` are built on these two methods.
unsafe impl GlobalAlloc for BySize {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: The caller's promises are passed on.
        unsafe { if layout.size() < LARGE { MiMalloc.alloc(layout) } else { System.alloc(layout) } }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: As above.
        unsafe { if layout.size() < LARGE { MiMalloc.dealloc(block, layout) } else { System.dealloc(block, layout) } }
    }
}
