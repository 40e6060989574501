//! Where the loaded file came from, as `bootpath` tells it, and how to name a file near it.

use alloc::{format, string::String, vec::Vec};

use crate::{Firmware, device};

/// A property of `/chosen`, or nothing.
pub(super) fn chosen(f: &Firmware, name: &str) -> String {
    let node = &f.host.tree[device::standard_node(&f.host.tree, "chosen")];
    node.string(name).unwrap_or_default().into()
}

/// A boot path, in its parts.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Origin {
    pub(super) path: String,
    pub(super) device: String,
    /// The arguments ahead of the file: a disk's partition, or a network's protocol and server.
    pub(super) before: String,
    /// The file's folder, with the separator that ends it.
    pub(super) directory: String,
    pub(super) file: String,
    /// A network's arguments after the file, with the comma ahead of them.
    after: String,
}

impl Origin {
    pub(super) fn of_loaded_file(f: &mut Firmware) -> Self {
        let path = chosen(f, "bootpath");
        let node = device::find(f, &path).ok();
        let network =
            node.is_some_and(|node| f.host.tree[node].string("device_type") == Some("network"));
        Self::parse(&path, network)
    }

    pub(super) fn parse(path: &str, network: bool) -> Self {
        let last = path.rfind('/').unwrap_or(0);
        let colon = path[last..].find(':').map_or(path.len(), |colon| last + colon);
        let args = path.get(colon + 1..).unwrap_or_default();
        let fields: Vec<_> = args.splitn(if network { usize::MAX } else { 2 }, ',').collect();
        let has_protocol = network && ["bootp", "dhcp"].contains(&fields[0]);
        let place = 1 + usize::from(has_protocol);
        let field = |index: usize| fields.get(index).copied().unwrap_or_default();
        let name = field(place).rfind(['\\', '|']).map_or(0, |separator| separator + 1);
        Self {
            path: path.into(),
            device: path[..colon].into(),
            before: (0..place).map(field).collect::<Vec<_>>().join(","),
            directory: field(place)[..name].into(),
            file: field(place)[name..].into(),
            after: fields.iter().skip(place + 1).map(|field| format!(",{field}")).collect(),
        }
    }

    /// The device specifier for a name. One with a colon is that already. Any other is a file on
    /// the same partition or server: in the same folder, unless it starts at the root.
    pub(super) fn resolve(&self, name: &str) -> String {
        if name.contains(':') {
            return name.into();
        }
        let Self { device, before, directory, after, .. } = self;
        let name = name.replace('/', "\\");
        let directory = if name.starts_with('\\') { "" } else { directory };
        format!("{device}:{before},{directory}{name}{after}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_resolves_to_the_same_partition_or_server() {
        for (path, network, name, expected) in [
            (r"/pci/disk@2:1,\boot\k", false, "rd", r"/pci/disk@2:1,\boot\rd"),
            (r"/pci/disk@2:1,\a,b\k", false, "/x/rd", r"/pci/disk@2:1,\x\rd"),
            (r"/pci/disk@2:1,\boot\k", false, r"net:,rd", r"net:,rd"),
            (r"/pci/net@3:10.0.0.1,a\k,10.0.0.9", true, "rd", r"/pci/net@3:10.0.0.1,a\rd,10.0.0.9"),
            ("/pci/net@3:bootp", true, "rd", "/pci/net@3:bootp,,rd"),
            ("/pci/net@3", true, "rd", "/pci/net@3:,rd"),
        ] {
            assert_eq!(Origin::parse(path, network).resolve(name), expected);
        }
    }
}
