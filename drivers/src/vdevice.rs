//! The quirk `ibm-names`: each disk and CD as a unit of a virtual SCSI adapter under `/vdevice`,
//! where a PowerVM partition has them. A unit passes its blocks to the real device's node.

use alloc::{format, rc::Rc, string::String, vec::Vec};
use core::cell::Cell;

use okvm_abi::{layout::PciFunction, link::Plan, quirk::Quirk};
use okvm_ieee1275::{
    Firmware,
    device::{self, Ihandle, Phandle, pop_wide, property, push_wide},
    forth::{IntoCell, Owner, Result, Span, number, throw},
    startup,
};

use crate::storage::{self, BlockDevice, Direction, Geometry};

const ADAPTER: u32 = 0x3000_0002;
/// The top byte of the first unit's 64-bit address.
const FIRST_UNIT: u64 = 0x81;

struct Unit {
    /// The path of the real device.
    backing: String,
    /// Its instance, while it is in use.
    instance: Cell<Option<Ihandle>>,
}

impl Unit {
    fn instance(&self, f: &mut Firmware) -> Result<Ihandle> {
        let instance = match self.instance.get().filter(|&it| f.host.instances.get(it).is_ok()) {
            Some(instance) => instance,
            None => device::open_dev(f, &format!("{}:0", self.backing))?,
        };
        self.instance.set(Some(instance));
        Ok(instance)
    }

    fn ask(&self, f: &mut Firmware, method: &str, arguments: &[i64]) -> Result<u64> {
        let instance = self.instance(f)?;
        device::call(f, instance, method, arguments).map(|[result]| result as u64)
    }
}

impl BlockDevice for Unit {
    fn geometry(&self, f: &mut Firmware) -> Result<Geometry> {
        Geometry::new(self.ask(f, "block-size", &[])?, self.ask(f, "#blocks", &[])?)
    }

    fn transfer(
        &self,
        f: &mut Firmware,
        direction: Direction,
        block: u64,
        data: Span,
    ) -> Result<bool> {
        let method = if direction == Direction::Read { "read-blocks" } else { "write-blocks" };
        let count = data.len / self.geometry(f)?.block;
        let done =
            self.ask(f, method, &[data.addr.into_cell(), block.into_cell(), count.into()])?;
        Ok(done == u64::from(count))
    }

    fn flush(&self, f: &mut Firmware) -> Result<bool> {
        Ok(self.ask(f, "flush", &[])? != 0)
    }

    fn reset(&self, f: &mut Firmware) -> Result {
        self.rest(f)
    }

    fn rest(&self, f: &mut Firmware) -> Result {
        let open = self.instance.take().filter(|&it| f.host.instances.get(it).is_ok());
        open.map_or(Ok(()), |instance| device::close_dev(f, instance))
    }
}

/// The alias and the place of each disk, and then of each CD.
fn media(plan: &Plan) -> Vec<(String, String)> {
    let place = |at: PciFunction| format!("/pci/@{:x},{:x}", at.device, at.function);
    let disks = plan.aliases.iter().filter(|it| it.0.starts_with("disk") || it.0 == "host");
    let cds = plan.drives.iter().enumerate().filter(|(_, drive)| !drive.is_tape);
    let cds =
        cds.map(|(target, cd)| (cd.alias.clone(), format!("{}/@{target:x}", place(cd.adapter))));
    disks.map(|(alias, at)| (alias.clone(), place(*at))).chain(cds).collect()
}

/// Gives the adapter its units, and `vscsi-report-luns ( -- table 1 )`, by which GRUB finds them.
/// The table's one entry points to their addresses, which end with a zero. All have 64 bits.
fn add_units(f: &mut Firmware, adapter: Phandle) -> Result {
    let mut addresses = Vec::new();
    for (index, (alias, place)) in (FIRST_UNIT..).zip(media(&f.host.plan)) {
        // `pci-probe-list` may leave a device out.
        let Ok(real) = f.catch(|f| device::find(f, &place))? else { continue };
        let (node, backing) =
            (device::add_node(f, adapter, "disk")?, device::package_path(f, real)?);
        f.host.tree[node].set("reg", property::wide_ints([index << 56]));
        // A client that searches the tree must not take it for a second disk.
        f.host.tree[real].delete("device_type");
        let path = device::package_path(f, node)?;
        device::withdraw_alias(f, alias, &backing, path);
        storage::add_disk_methods(f, node, Rc::new(Unit { backing, instance: Cell::new(None) }));
        addresses.push(index << 56);
    }
    let table = f.allocate(8 * (addresses.len() as u32 + 2), 8, Owner::Firmware)?.addr;
    let entries = [u64::from(table.offset(8).0)].into_iter().chain(addresses).chain([0]);
    f.memory.write(table, &property::wide_ints(entries))?;
    device::add_method(f, adapter, "vscsi-report-luns", move |f| {
        f.stack.push_all(&[table.into_cell(), 1])
    });
    Ok(())
}

/// Adds `/vdevice`, if the machine has the quirk. Its units come once the PCI bus is probed.
pub(crate) fn add_bus(f: &mut Firmware) -> Result {
    if !f.host.plan.quirks.has(Quirk::IbmNames) {
        return Ok(());
    }
    let bus = device::add_node(f, Phandle::ROOT, "vdevice")?;
    f.host.tree[bus]
        .set_string("device_type", "vdevice")
        .set_string("compatible", "IBM,vdevice")
        .set_int("#address-cells", 1)
        .set_int("#size-cells", 0);
    device::add_trivial_open(f, bus);
    device::add_unit_methods(f, bus);

    let adapter = device::add_node(f, bus, "v-scsi")?;
    f.host.tree[adapter]
        .set_string("device_type", "vscsi")
        .set_string("compatible", "IBM,v-scsi")
        .set_int("reg", ADAPTER)
        .set_int("#address-cells", 2)
        .set_int("#size-cells", 0);
    device::add_trivial_open(f, adapter);
    device::add_dma_methods(f, adapter);
    device::add_method(f, adapter, "decode-unit", |f| {
        let text = f.pop_text()?;
        match number::parse_plain(&text, 16) {
            Some(address) => push_wide(&mut f.stack, address as u64),
            None => throw!(BAD_NUMBER, "{text} is not the address of a logical unit"),
        }
    });
    device::add_method(f, adapter, "encode-unit", |f| {
        let address = pop_wide(&mut f.stack)?;
        f.push_bytes(format!("{address:x}").as_bytes())
    });
    startup::on_probe(f, move |f| add_units(f, adapter));
    Ok(())
}
