//! What each name in the source means, in each mode and each device node.

use alloc::collections::BTreeMap;
use alloc::{format, rc::Rc, string::String, vec::Vec};

use super::MAX_NESTING;
use super::diagnostic::{Place, Problem, Step};
use super::vocabulary::{self, Action};
use crate::{Class, Fcode, TOKENS, Token};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Normal,
    /// Between `tokenizer[` and `]tokenizer`.
    Escape,
}

#[derive(Clone)]
pub(super) enum Word {
    /// A system-defined function.
    Token(Fcode),
    /// A function of this program, and the function that gave it its type, such as `b(value)`.
    Defined {
        number: Fcode,
        definer: Fcode,
    },
    /// A built-in macro.
    Sequence(&'static str),
    /// A `[macro]`.
    Macro(Rc<str>),
    /// A constant of escape mode.
    Constant(i32),
    /// A local value, by its index.
    Local(usize),
    Action(Action),
}

type Defined = BTreeMap<String, Word>;
type BuiltIn = BTreeMap<&'static str, Word>;

#[derive(Default)]
pub(super) struct Names {
    normal_built_in: BuiltIn,
    escape_built_in: BuiltIn,
    escape: Defined,
    global: Defined,
    node: Defined,
    /// The names of each enclosing node, and the `new-device` that left it.
    parents: Vec<(Defined, Place)>,
    finished_nodes: Defined,
    global_scope: bool,
    /// Every name is global, as in vendors' tokenizers.
    flat: bool,
}

impl Names {
    pub fn new() -> Self {
        let mut normal: BuiltIn =
            TOKENS.iter().map(|token| (token.name, Word::Token(token.number))).collect();
        let mut escape = BuiltIn::new();
        for &(name, meaning) in vocabulary::SYNONYMS.iter().chain(vocabulary::OLD_NAMES) {
            normal.extend(Token::named(meaning).map(|token| (name, Word::Token(token.number))));
        }
        normal.extend(vocabulary::MACROS.iter().map(|&(name, text)| (name, Word::Sequence(text))));
        let actions = |own| vocabulary::actions(own).map(|(name, it)| (name, Word::Action(it)));
        normal.extend(actions(vocabulary::NORMAL));
        escape.extend(actions(vocabulary::ESCAPE));
        Self { normal_built_in: normal, escape_built_in: escape, ..Self::default() }
    }

    pub fn built_in(&self, name: &str) -> Option<Word> {
        self.normal_built_in.get(name).cloned()
    }

    fn find_defined(&self, lower: &str, mode: Mode) -> Option<&Word> {
        match mode {
            Mode::Escape => self.escape.get(lower),
            Mode::Normal if self.global_scope => self.global.get(lower),
            Mode::Normal => self.node.get(lower).or_else(|| self.global.get(lower)),
        }
    }

    pub fn find(&self, name: &str, mode: Mode) -> Option<Word> {
        let lower = name.to_ascii_lowercase();
        let built_in = match mode {
            Mode::Normal => &self.normal_built_in,
            Mode::Escape => &self.escape_built_in,
        };
        self.find_defined(&lower, mode).or_else(|| built_in.get(&*lower)).cloned()
    }

    /// Whether a portable source can count on the name. One that only some firmware or only old
    /// tokenizers have is there for the source to define.
    pub fn exists(&self, name: &str, mode: Mode) -> bool {
        let lower = name.to_ascii_lowercase();
        let unportable = || {
            vocabulary::OLD_NAMES.iter().any(|&(old, _)| old == lower)
                || Token::named(&lower).is_some_and(|token| token.class == Class::Vendor)
        };
        self.find_defined(&lower, mode).is_some()
            || self.find(name, mode).is_some() && !unportable()
    }

    pub fn find_in_other_nodes(&self, name: &str) -> Option<Word> {
        let lower = name.to_ascii_lowercase();
        let parents = self.parents.iter().rev().map(|(names, _)| names);
        let mut nodes = [&self.node].into_iter().chain(parents).chain([&self.finished_nodes]);
        nodes.find_map(|names| names.get(&lower)).cloned()
    }

    /// Whether the name is defined around the current node, and cannot be seen from it.
    pub fn is_only_in_enclosing_node(&self, name: &str) -> bool {
        let lower = name.to_ascii_lowercase();
        self.parents.iter().any(|(names, _)| names.contains_key(&lower))
            && self.find_defined(&lower, Mode::Normal).is_none()
    }

    /// Whether the source has defined the name, in either mode.
    pub fn is_defined(&self, name: &str) -> bool {
        let lower = name.to_ascii_lowercase();
        [Mode::Normal, Mode::Escape].iter().any(|&mode| self.find_defined(&lower, mode).is_some())
    }

    pub fn set_flat(&mut self, flat: bool) {
        if flat {
            self.global.append(&mut self.node);
        }
        self.flat = flat;
    }

    pub fn define(&mut self, name: &str, word: Word, mode: Mode) {
        let names = match mode {
            Mode::Escape => &mut self.escape,
            Mode::Normal if self.global_scope || self.flat => &mut self.global,
            Mode::Normal => &mut self.node,
        };
        names.insert(name.to_ascii_lowercase(), word);
    }

    pub fn set_global_scope(&mut self, global: bool) -> Step {
        self.global_scope = global;
        Ok(())
    }

    pub fn enter_node(&mut self, place: &Place) -> Step {
        if self.global_scope {
            return Ok(());
        }
        if self.parents.len() == MAX_NESTING {
            return Err(Problem::fatal(format!("device nodes nest more than {MAX_NESTING} deep")));
        }
        self.parents.push((core::mem::take(&mut self.node), place.clone()));
        Ok(())
    }

    /// False if no `new-device` is open.
    pub fn leave_node(&mut self) -> bool {
        let Some((parent, _)) = self.parents.pop() else { return self.global_scope };
        self.finished_nodes.extend(core::mem::replace(&mut self.node, parent));
        true
    }

    /// Forgets the names of normal mode, and gives each `new-device` that was still open.
    pub fn forget_program(&mut self) -> Vec<Place> {
        for names in [&mut self.global, &mut self.node, &mut self.finished_nodes] {
            names.clear();
        }
        self.global_scope = false;
        self.parents.drain(..).map(|(_, place)| place).collect()
    }

    pub fn forget(&mut self, mode: Mode) {
        match mode {
            Mode::Normal => drop(self.forget_program()),
            Mode::Escape => self.escape.clear(),
        }
    }
}
