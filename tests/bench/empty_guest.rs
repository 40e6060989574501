//! The least that a monitor with the in-kernel interrupt controllers can do: one instruction.

use kvm_bindings::kvm_userspace_memory_region;
use kvm_ioctls::{Kvm, VcpuExit};

/// Makes the benchmark's own program be this peer.
pub const ARGUMENT: &str = "be-an-empty-guest";

#[repr(align(4096))]
struct Page([u8; 4096]);

#[allow(unsafe_code, reason = "KVM takes guest memory by its address")]
pub fn run() {
    const OUT: u8 = 0xee;
    let page = Box::leak(Box::new(Page([OUT; 4096])));
    let vm = Kvm::new().unwrap().create_vm().unwrap();
    // The page holds the reset vector.
    let region = kvm_userspace_memory_region {
        guest_phys_addr: 0xffff_f000,
        memory_size: 4096,
        userspace_addr: page.0.as_mut_ptr() as u64,
        ..Default::default()
    };
    // SAFETY: the page is never freed.
    unsafe { vm.set_user_memory_region(region) }.unwrap();
    vm.create_irq_chip().unwrap();
    assert!(matches!(vm.create_vcpu(0).unwrap().run(), Ok(VcpuExit::IoOut(..))));
}
