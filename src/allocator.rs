//! mimalloc for the small blocks of requests, and the kernel itself for the large ones of a federation list.
//!
//! glibc's allocator costs h2 5 to 10 % more CPU than mimalloc. Both keep large blocks after they are freed, which
//! for glibc came to 280 MiB after ten lists of 100,000 domains.
#![expect(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::null_mut;

use libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE};
use mimalloc::MiMalloc;

const LARGE: usize = 512 * 1024;
const SMALLEST_PAGE: usize = 4096;

pub struct BySize;

fn is_mapped(layout: Layout) -> bool {
    layout.size() >= LARGE && layout.align() <= SMALLEST_PAGE
}

// SAFETY: A block is freed with the layout that it was allocated with, so it goes back to where it came from. The
// provided `realloc` and `alloc_zeroed` are built on these two methods.
unsafe impl GlobalAlloc for BySize {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if !is_mapped(layout) {
            // SAFETY: The caller's promises are passed on.
            return unsafe { MiMalloc.alloc(layout) };
        }
        // SAFETY: A new anonymous mapping overlaps nothing, and is aligned to a page.
        let block = unsafe {
            libc::mmap(null_mut(), layout.size(), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
        };
        if block == MAP_FAILED { null_mut() } else { block.cast() }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if is_mapped(layout) {
            // SAFETY: `alloc` mapped exactly this range, and the caller is done with it.
            unsafe { libc::munmap(block.cast(), layout.size()) };
        } else {
            // SAFETY: The caller's promises are passed on.
            unsafe { MiMalloc.dealloc(block, layout) }
        }
    }
}
