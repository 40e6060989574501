//! Reads `/chosen` from a client's flattened device tree (Devicetree Specification, chapter 5).

const MAGIC: u32 = 0xD00D_FEED;
const BEGIN_NODE: u32 = 1;
const END_NODE: u32 = 2;
const PROPERTY: u32 = 3;
const NOP: u32 = 4;

fn word(tree: &[u8], at: usize) -> Option<u32> {
    tree.get(at..)?.first_chunk().copied().map(u32::from_be_bytes)
}

fn string(tree: &[u8], at: usize) -> Option<&[u8]> {
    tree.get(at..)?.split(|&byte| byte == 0).next()
}

/// The size of the tree that starts with `head`, if one does.
pub(super) fn size(head: &[u8]) -> Option<u32> {
    word(head, 4).filter(|_| word(head, 0) == Some(MAGIC))
}

/// A property of `/chosen`; none if it is absent, or if the tree is damaged ahead of it.
pub(super) fn chosen<'a>(tree: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let (mut at, strings) = (word(tree, 8)? as usize, word(tree, 12)? as usize);
    let (mut depth, mut is_in_chosen) = (0_usize, false);
    loop {
        let token = word(tree, at)?;
        at += 4;
        match token {
            BEGIN_NODE => {
                let node = string(tree, at)?;
                depth += 1;
                is_in_chosen = depth == 2 && matches!(node, b"chosen" | b"chosen@0");
                at += (node.len() + 1).next_multiple_of(4);
            }
            END_NODE => (depth, is_in_chosen) = (depth.checked_sub(1)?, false),
            PROPERTY => {
                let (len, own) = (word(tree, at)? as usize, word(tree, at + 4)? as usize);
                let own = tree.get(strings + own..)?.strip_prefix(name.as_bytes());
                if is_in_chosen && own.is_some_and(|rest| rest.starts_with(&[0])) {
                    return tree.get(at + 8..at + 8 + len);
                }
                at += 8 + len.next_multiple_of(4);
            }
            NOP => {}
            _ => return None,
        }
    }
}

/// The same, as a number of one or two cells.
pub(super) fn chosen_number(tree: &[u8], name: &str) -> Option<u64> {
    chosen(tree, name).filter(|value| matches!(value.len(), 4 | 8)).map(super::big_endian)
}
