//! mimalloc for the small blocks of requests, and the kernel itself for the large ones of a federation list.
//!
//! glibc's allocator costs h2 5 to 10 % more CPU than mimalloc. Both keep large blocks after they are freed, which
//! for glibc came to 280 MiB after ten lists of 100,000 domains. Huge pages and recycled buffers together cost a
//! waiting h2 client about 15 KiB.
#![expect(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr::null_mut;
use std::time::Duration;

use libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE};
use libmimalloc_sys::{mi_collect, mi_free, mi_malloc, mi_malloc_aligned, mi_malloc_aligned_at};

const LARGE: usize = 512 * 1024;
const SMALLEST_PAGE: usize = 4096;
/// h2 keeps buffers of this size, which would touch one page more.
const UNSTAGGERED: usize = 8 * 1024;
/// An odd number of cache lines, so that each offset has its turn.
const STAGGER_STEP: usize = 37 * 64;

const GIVE_BACK_EVERY: Duration = Duration::from_secs(1);

#[cfg_attr(not(fuzzing), global_allocator)]
static ALLOCATOR: BySize = BySize;

thread_local! {
    static WANTS_FRESH_PAGES: Cell<bool> = const { Cell::new(false) };
    static STAGGER: Cell<usize> = const { Cell::new(0) };
}

struct BySize;

/// For buffers that live long and stay mostly empty, as h2's do. A page costs nothing until it is touched, unless an
/// earlier block has touched it.
pub fn with_fresh_pages<T>(build: impl FnOnce() -> T) -> T {
    WANTS_FRESH_PAGES.set(true);
    let built = build();
    WANTS_FRESH_PAGES.set(false);
    built
}

/// Runs on each worker. By itself, mimalloc keeps what a burst has freed until the thread is busy again.
pub async fn give_back_memory() {
    loop {
        tokio::time::sleep(GIVE_BACK_EVERY).await;
        // SAFETY: It only touches blocks that are free.
        unsafe { mi_collect(true) };
    }
}

/// Most of an h2 connection's buffers is never touched, and costs memory only inside a huge page.
pub fn avoid_huge_pages() {
    // SAFETY: It sets a flag of this process, and takes no pointer.
    unsafe { libc::prctl(libc::PR_SET_THP_DISABLE, 1_usize, 0_usize, 0_usize, 0_usize) };
}

fn is_mapped(layout: Layout) -> bool {
    layout.size() >= LARGE && layout.align() <= SMALLEST_PAGE
}

fn from_mimalloc(layout: Layout) -> *mut u8 {
    let (size, align) = (layout.size(), layout.align());
    // SAFETY: They take no pointer, each alignment is a power of two, and a new block's content does not matter yet.
    unsafe {
        if align > size_of::<usize>() {
            mi_malloc_aligned(size, align).cast()
        } else if size <= SMALLEST_PAGE {
            // Asked for the alignment that every block has, mimalloc would often take its next larger size.
            mi_malloc(size).cast()
        } else if WANTS_FRESH_PAGES.get() {
            without_later_pages(mi_malloc(size).cast(), size)
        } else if size <= UNSTAGGERED {
            mi_malloc(size).cast()
        } else {
            mi_malloc_aligned_at(size, SMALLEST_PAGE, next_stagger()).cast()
        }
    }
}

/// On AMD's Zen 3, glibc copies 25 times slower if the target lies 1 to 31 bytes further into its page than the source.
/// Between buffers that begin at a page, the 5 bytes of a TLS header would make that so for every record.
fn next_stagger() -> usize {
    STAGGER.replace((STAGGER.get() + STAGGER_STEP) % SMALLEST_PAGE)
}

/// Drops the pages that lie wholly in the block, but for its first.
unsafe fn without_later_pages(block: *mut u8, size: usize) -> *mut u8 {
    // SAFETY: It takes no pointer.
    let page = (unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize).max(SMALLEST_PAGE);
    let (start, end) = ((block.addr() / page + 1) * page, (block.addr() + size) / page * page);
    if start < end && !block.is_null() {
        // SAFETY: The range is inside the block, whose content the caller gives up.
        unsafe { libc::madvise(block.with_addr(start).cast(), end - start, libc::MADV_DONTNEED) };
    }
    block
}

// SAFETY: A block is freed with the layout that it was allocated with, so it goes back to where it came from. The
// provided `realloc` and `alloc_zeroed` are built on these two methods.
unsafe impl GlobalAlloc for BySize {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if !is_mapped(layout) {
            return from_mimalloc(layout);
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
            // SAFETY: It came from mimalloc, and the caller is done with it.
            unsafe { mi_free(block.cast()) }
        }
    }
}
