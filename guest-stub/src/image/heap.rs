//! The Rust heap. Its pages are executable, for generated code.

use core::{
    alloc::{GlobalAlloc, Layout},
    cell::UnsafeCell,
    ptr::{self, NonNull},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use talc::{ErrOnOom, Span, Talc};

struct Heap(UnsafeCell<Talc<ErrOnOom>>);

// SAFETY: one processor runs the firmware, and its interrupt handlers do not allocate.
unsafe impl Sync for Heap {}

#[global_allocator]
static HEAP: Heap = Heap(UnsafeCell::new(Talc::new(ErrOnOom)));

/// The heap's first address, and the one after its last.
static BOUNDS: [AtomicU64; 2] = [const { AtomicU64::new(0) }; 2];

impl Heap {
    fn with<T>(&self, action: impl FnOnce(&mut Talc<ErrOnOom>) -> T) -> T {
        // SAFETY: no action allocates, and one that traps is never resumed.
        action(unsafe { &mut *self.0.get() })
    }
}

// SAFETY: each method passes its caller's promises on to talc, which keeps the rest.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the size is not zero.
        self.with(|talc| unsafe { talc.malloc(layout) }).map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from this heap, with this layout.
        self.with(|talc| unsafe { talc.free(NonNull::new_unchecked(block), layout) });
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the block came from this heap, with this layout, and the new size is not zero.
        self.with(|talc| unsafe {
            let old = NonNull::new_unchecked(block);
            if size > layout.size() {
                return talc.grow(old, layout, size).map_or(ptr::null_mut(), NonNull::as_ptr);
            }
            talc.shrink(old, layout, size);
            block
        })
    }
}

/// Starts the heap afresh in `len` bytes at `start`.
///
/// # Safety
///
/// The memory is mapped and used for nothing else, and no earlier allocation is freed afterwards.
pub unsafe fn claim(start: u64, len: u64) {
    BOUNDS[0].store(start, Relaxed);
    BOUNDS[1].store(start + len, Relaxed);
    HEAP.with(|talc| {
        *talc = Talc::new(ErrOnOom);
        // SAFETY: the caller vouches for the memory.
        unsafe { talc.claim(Span::from_base_size(start as *mut u8, len as usize)) }
    })
    .expect("the heap has room for its own lists");
}

/// How many bytes are free.
pub fn free_bytes() -> usize {
    HEAP.with(|talc| talc.get_counters().available_bytes)
}

/// Whether an address is on the heap.
pub fn contains(address: u64) -> bool {
    (BOUNDS[0].load(Relaxed)..BOUNDS[1].load(Relaxed)).contains(&address)
}
