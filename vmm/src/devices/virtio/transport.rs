//! Virtio over PCI, modern only, with INTx and split queues (virtio 1.2, 4.1). The registers lie
//! where QEMU puts them.

use std::sync::{
    Arc,
    atomic::{Ordering, fence},
};

use okvm_abi::virtio::{
    capability, common, feature, ring,
    status::{DRIVER_OK, FEATURES_OK, NEEDS_RESET},
};
use virtio_queue::{Queue, QueueOwnedT, QueueT};
use vm_memory::{Bytes, GuestAddress};

use super::{
    Broken, Offload, QUEUE_SIZE, VirtioDevice, chain,
    worker::{Ticket, Worker},
};
use crate::{
    Handle, bytes,
    memory::Memory,
    pci::{BAR_64, BAR_PREFETCHABLE, ConfigSpace, Identity, PciDevice},
};

const BAR: usize = 4;
/// Each structure has one page of the BAR.
const PAGE: u64 = 0x1000;
const COMMON: u64 = 0;
const ISR: u64 = 1;
const DEVICE: u64 = 2;
const NOTIFY: u64 = 3;
const NOTIFY_STRIDE: u32 = 4;

const ISR_QUEUE: u8 = 1;
const ISR_CONFIGURATION: u8 = 2;
const NO_VECTOR: u16 = 0xFFFF;

/// What a reset clears, apart from the queues.
#[derive(Default)]
struct State {
    device_feature_select: u32,
    driver_feature_select: u32,
    features: u64,
    status: u8,
    queue_select: u16,
    isr: u8,
}

pub(in crate::devices) struct Transport<D> {
    device: D,
    config: ConfigSpace,
    /// The capability through which configuration cycles reach the BAR (4.1.4.9).
    access_capability: usize,
    state: State,
    queues: Vec<Queue>,
    memory: Arc<Memory>,
    handle: Handle,
    offload: Offload,
    /// From the first request that needs it to the next reset, it serves them all.
    worker: Option<Worker>,
}

impl<D: VirtioDevice> Transport<D> {
    pub(in crate::devices) fn new(device: D, memory: &Memory, handle: &Handle) -> Self {
        let mut config = ConfigSpace::new(Identity {
            vendor: 0x1AF4,
            device: 0x1040 + D::TYPE,
            class: D::PCI_CLASS,
            revision: 1,
            subsystem_vendor: 0x1AF4,
            subsystem: 0x1100,
        });
        config.set_interrupt_pin(1);
        config.add_bar(BAR, 4 * PAGE, BAR_64 | BAR_PREFETCHABLE);
        let mut describe = |kind: u8, page: u64, extra: &[u8]| {
            let head = [16 + extra.len() as u8, kind, BAR as u8, 0, 0, 0];
            let (offset, length) = ((page * PAGE) as u32, PAGE as u32);
            let body = [&head[..], &offset.to_le_bytes(), &length.to_le_bytes(), extra].concat();
            config.add_capability(capability::ID, &body)
        };
        describe(capability::COMMON, COMMON, &[]);
        describe(capability::NOTIFY, NOTIFY, &NOTIFY_STRIDE.to_le_bytes());
        describe(capability::ISR, ISR, &[]);
        describe(capability::DEVICE, DEVICE, &[]);
        let access_capability = describe(capability::ACCESS, 0, &[0; 4]);
        config.allow(access_capability + usize::from(capability::BAR), &[0xFF]);
        config.allow(access_capability + usize::from(capability::OFFSET), &[0xFF; 12]);
        Self {
            device,
            config,
            access_capability,
            state: State::default(),
            queues: (0..D::QUEUES).filter_map(|_| Queue::new(QUEUE_SIZE).ok()).collect(),
            memory: Arc::new(memory.clone()),
            handle: handle.clone(),
            offload: Offload::Never,
            worker: None,
        }
    }

    /// For a device whose requests may wait for a disk.
    pub(in crate::devices) fn offloading(self, offload: Offload) -> Self {
        Self { offload, ..self }
    }

    fn offered(&self) -> u64 {
        self.device.features() | feature::VERSION_1 | feature::INDIRECT_DESCRIPTORS
    }

    fn common(&self) -> Vec<u8> {
        let state = &self.state;
        let half = |features: u64, select| match select {
            0 | 1 => (features >> (32 * select)) as u32,
            _ => 0,
        };
        let mut block = vec![0; common::SIZE as usize];
        let mut put = |offset, field: &[u8]| bytes::put(&mut block, offset, field);
        let (offered, accepted) = (state.device_feature_select, state.driver_feature_select);
        put(common::DEVICE_FEATURE_SELECT, &offered.to_le_bytes());
        put(common::DEVICE_FEATURE, &half(self.offered(), offered).to_le_bytes());
        put(common::DRIVER_FEATURE_SELECT, &accepted.to_le_bytes());
        put(common::DRIVER_FEATURE, &half(state.features, accepted).to_le_bytes());
        put(common::CONFIG_VECTOR, &NO_VECTOR.to_le_bytes());
        put(common::QUEUE_COUNT, &D::QUEUES.to_le_bytes());
        put(common::STATUS, &[state.status]);
        put(common::QUEUE_SELECT, &state.queue_select.to_le_bytes());
        put(common::QUEUE_VECTOR, &NO_VECTOR.to_le_bytes());
        if let Some(queue) = self.queues.get(usize::from(state.queue_select)) {
            put(common::QUEUE_SIZE, &queue.size().to_le_bytes());
            put(common::QUEUE_ENABLE, &[queue.ready().into()]);
            put(common::QUEUE_DOORBELL, &state.queue_select.to_le_bytes());
            put(common::QUEUE_TABLE, &queue.desc_table().to_le_bytes());
            put(common::QUEUE_AVAILABLE, &queue.avail_ring().to_le_bytes());
            put(common::QUEUE_USED, &queue.used_ring().to_le_bytes());
        }
        block
    }

    fn write_common(&mut self, offset: u32, value: u32) {
        let state = &mut self.state;
        match offset {
            common::DEVICE_FEATURE_SELECT => state.device_feature_select = value,
            common::DRIVER_FEATURE_SELECT => state.driver_feature_select = value,
            common::DRIVER_FEATURE => {
                if state.status & FEATURES_OK == 0 && state.driver_feature_select < 2 {
                    let shift = 32 * state.driver_feature_select;
                    state.features &= !(0xFFFF_FFFF << shift);
                    state.features |= u64::from(value) << shift;
                }
            }
            common::STATUS => self.set_status(value as u8),
            common::QUEUE_SELECT => state.queue_select = value as u16,
            _ => {
                let queue = self.queues.get_mut(usize::from(state.queue_select));
                if let Some(queue) = queue.filter(|queue| !queue.ready()) {
                    set_up_queue(queue, offset, value);
                }
            }
        }
    }

    fn set_status(&mut self, mut status: u8) {
        if status == 0 {
            (self.worker, self.state) = (None, State::default());
            self.device.reset();
            return self.queues.iter_mut().for_each(Queue::reset);
        }
        let features = self.state.features;
        if features & !self.offered() != 0 || features & feature::VERSION_1 == 0 {
            status &= !FEATURES_OK;
        }
        self.state.status = status | self.state.status & NEEDS_RESET;
    }

    fn is_live(&self) -> bool {
        let status = self.state.status & (DRIVER_OK | FEATURES_OK | NEEDS_RESET);
        status == DRIVER_OK | FEATURES_OK && self.config.is_bus_master()
    }

    fn notify(&mut self, index: u16) {
        if self.is_live() && self.serve_queue(index).is_err() {
            self.give_up();
        }
    }

    fn give_up(&mut self) {
        tracing::debug!("a virtio driver broke its queue; the device now needs a reset");
        self.state.status |= NEEDS_RESET;
        self.state.isr |= ISR_CONFIGURATION;
    }

    fn serve_queue(&mut self, index: u16) -> Result<(), Broken> {
        let (memory, at) = (self.memory.clone(), usize::from(index));
        let Some(queue) = self.queues.get_mut(at).filter(|queue| queue.ready()) else {
            return Ok(());
        };
        if !queue.is_valid(&*memory) {
            return Err(Broken);
        }
        let (is_input, size) = (D::INPUT_QUEUE == Some(index), queue.size());
        if is_input {
            queue.enable_notification(&*memory).map_err(|_| Broken)?;
        } else if self.worker.is_none() && self.needs_worker(index)? {
            // With no thread to be had, requests are still served.
            self.worker = Worker::start(&self.handle).ok();
        }
        // No more than can wait now: a read into the ring itself could add requests for ever.
        for _ in 0..size {
            let queue = &mut self.queues[at];
            if is_input && !self.device.has_input() {
                // New buffers are worth an exit only while input waits for them.
                return queue.disable_notification(&*memory).map_err(|_| Broken);
            }
            if self.handle.is_stopping() || self.worker.as_ref().is_some_and(Worker::is_full) {
                break;
            }
            let Some(chain) = queue.iter(memory.clone()).map_err(|_| Broken)?.next() else { break };
            let (ticket, features, memory) =
                ((index, chain.head_index()), self.state.features, memory.clone());
            let serve = move |device: &mut D| {
                let (readable, writable) = chain::resolve(&memory, chain)?;
                device.serve(index, features, readable, writable)
            };
            match self.worker.as_mut().and_then(|worker| Some((worker, self.device.for_worker()?)))
            {
                Some((worker, mut device)) => {
                    worker.submit(ticket, Box::new(move || serve(&mut device)))
                }
                None => {
                    serve(&mut self.device).and_then(|written| self.complete(ticket, written))?
                }
            }
        }
        Ok(())
    }

    fn needs_worker(&self, index: u16) -> Result<bool, Broken> {
        Ok(match self.offload {
            Offload::Never => false,
            Offload::UnlessPolled => self.wants_interrupts(index)?,
            Offload::Always => true,
        })
    }

    fn wants_interrupts(&self, index: u16) -> Result<bool, Broken> {
        let flags = GuestAddress(self.queues[usize::from(index)].avail_ring());
        let flags = self.memory.load::<u16>(flags, Ordering::Acquire).map_err(|_| Broken)?;
        Ok(flags & ring::NO_INTERRUPT == 0)
    }

    fn complete(&mut self, (index, head): Ticket, written: u32) -> Result<(), Broken> {
        self.queues[usize::from(index)]
            .add_used(&*self.memory, head, written)
            .map_err(|_| Broken)?;
        // A driver on another processor turns interrupts on, and then looks at the ring.
        fence(Ordering::SeqCst);
        if self.wants_interrupts(index)? {
            self.state.isr |= ISR_QUEUE;
        }
        Ok(())
    }

    /// Completes the requests that the worker has done.
    fn collect(&mut self) {
        let was_full = self.worker.as_ref().is_some_and(Worker::is_full);
        while let Some((ticket, result)) = self.worker.as_mut().and_then(Worker::take_result) {
            if result.and_then(|written| self.complete(ticket, written)).is_err() {
                self.give_up();
            }
        }
        if was_full {
            (0..D::QUEUES).for_each(|index| self.notify(index));
        }
    }

    /// If `offset` is the access capability's data, the BAR offset and length that it stands for.
    fn window(&self, offset: usize) -> Option<(u64, usize)> {
        let place = |field| self.access_capability + usize::from(field);
        let get = |field, size| self.config.get(place(field)..place(field) + size);
        let length = get(capability::LENGTH, 4) as usize;
        let is_ours =
            offset & !3 == place(capability::EXTRA) && get(capability::BAR, 1) == BAR as u64;
        (is_ours && matches!(length, 1 | 2 | 4)).then(|| (get(capability::OFFSET, 4), length))
    }
}

fn set_up_queue(queue: &mut Queue, offset: u32, value: u32) {
    let (low, high) = if offset & 4 == 0 { (Some(value), None) } else { (None, Some(value)) };
    match (offset, offset & !4) {
        (common::QUEUE_SIZE, _) => queue.set_size(value as u16),
        (common::QUEUE_ENABLE, _) => queue.set_ready(value == 1),
        (_, common::QUEUE_TABLE) => queue.set_desc_table_address(low, high),
        (_, common::QUEUE_AVAILABLE) => queue.set_avail_ring_address(low, high),
        (_, common::QUEUE_USED) => queue.set_used_ring_address(low, high),
        _ => {}
    }
}

impl<D: VirtioDevice> PciDevice for Transport<D> {
    fn config(&mut self) -> &mut ConfigSpace {
        &mut self.config
    }

    fn read_config(&mut self, offset: usize, data: &mut [u8]) {
        if let Some((target, length)) = self.window(offset) {
            let mut value = [0; 4];
            self.read_bar(BAR, target, &mut value[..length]);
            self.config.set(offset & !3, &value);
        }
        self.config.read(offset, data);
    }

    fn write_config(&mut self, offset: usize, data: &[u8]) {
        self.config.write(offset, data);
        if let Some((target, length)) = self.window(offset) {
            let mut value = [0; 4];
            self.config.read(offset & !3, &mut value);
            self.write_bar(BAR, target, &value[..length]);
        }
    }

    fn read_bar(&mut self, _: usize, offset: u64, data: &mut [u8]) {
        let block = match (offset / PAGE, offset % PAGE) {
            (COMMON, _) => self.common(),
            (ISR, 0) => vec![std::mem::take(&mut self.state.isr)],
            (DEVICE, _) => self.device.configuration(),
            _ => Vec::new(),
        };
        bytes::read_from(&block, offset % PAGE, data);
        self.config.set_interrupt(self.state.isr != 0);
    }

    fn write_bar(&mut self, _: usize, offset: u64, data: &[u8]) {
        let (page, offset) = (offset / PAGE, (offset % PAGE) as u32);
        match page {
            // Drivers write a 64-bit field whole or in halves.
            COMMON => (offset..).step_by(4).zip(data.chunks(4)).for_each(|(offset, part)| {
                self.write_common(offset, bytes::get(part) as u32);
            }),
            DEVICE => self.device.configure(offset, bytes::get(data) as u32),
            NOTIFY => self.notify((offset / NOTIFY_STRIDE) as u16),
            _ => {}
        }
        self.config.set_interrupt(self.state.isr != 0);
    }

    fn takes_input(&self) -> bool {
        D::INPUT_QUEUE.is_some() || self.worker.as_ref().is_some_and(Worker::is_busy)
    }

    fn deliver_input(&mut self) {
        self.collect();
        match D::INPUT_QUEUE.filter(|_| self.device.has_input()) {
            Some(index) if self.is_live() => self.notify(index),
            Some(_) => self.device.discard_input(),
            None => {}
        }
        self.config.set_interrupt(self.state.isr != 0);
    }
}
