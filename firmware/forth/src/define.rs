//! Making and forgetting words (clause 7.3.9.1), for the text and FCode evaluators alike.
//! An empty name makes a word that only its execution token reaches.

use alloc::{borrow::Cow, rc::Rc};

use crate::{
    Addr, Behavior, Builtin, Cell, Definition, Dialect, Doc, Forth, Host, IntoCell, Op, Owner,
    Place, Result, Word, Wordlist, Xt, throw,
};

/// The longest name of a word.
pub(crate) const MAX_NAME: usize = 255;

impl<H: Host> Forth<H> {
    /// Adds a documented word to the global wordlist, for start-up code.
    pub fn add_builtin(
        &mut self,
        name: &'static str,
        doc: Doc,
        behavior: Behavior<H>,
        immediate: bool,
    ) -> Xt {
        let mut word = Word::new(name.into(), Wordlist::FORTH, behavior, self.data.here);
        word.doc = Some(doc);
        word.immediate = immediate;
        self.dictionary.add(word)
    }

    /// Adds a word written in Rust to a wordlist.
    pub fn add_closure(
        &mut self,
        list: Wordlist,
        name: impl Into<Cow<'static, str>>,
        run: impl Fn(&mut Self) -> Result + 'static,
    ) -> Xt {
        let behavior = Behavior::Closure(Rc::new(run));
        self.dictionary.add(Word::new(name.into(), list, behavior, self.data.here))
    }

    /// The word of this name among `words`, which joins a wordlist when it is first asked for.
    pub fn on_demand(&mut self, list: Wordlist, words: &[Builtin<H>], name: &str) -> Option<Xt> {
        let builtin = words.iter().find(|builtin| builtin.name == name)?;
        Some(self.dictionary.find_in(list, name).unwrap_or_else(|| {
            let word = Word::new(builtin.name.into(), list, builtin.behavior(), self.data.here);
            self.dictionary.add(word)
        }))
    }

    /// The form of a built-in word that code in `dialect` means.
    pub fn in_dialect(&mut self, xt: Xt, dialect: Dialect) -> Result<Xt> {
        self.dictionary.variant(xt, dialect, self.data.here)
    }

    /// Adds a word to the current wordlist. `make` gives its behavior and its data field.
    fn define_with(
        &mut self,
        name: &str,
        make: impl FnOnce(&mut Self) -> Result<(Behavior<H>, Option<Addr>)>,
    ) -> Result<Xt> {
        if name.len() > MAX_NAME {
            throw!(NAME_TOO_LONG, "a name has at most {MAX_NAME} characters");
        }
        self.need_room(name.len())?;
        let here = self.data.here;
        let (behavior, body) = make(self).inspect_err(|_| self.data.here = here)?;
        let mut word = Word::new(Cow::Owned(name.into()), self.dictionary.current, behavior, here);
        word.body = body;
        let xt = self.dictionary.add(word);
        self.compiler.latest = Some(xt);
        Ok(xt)
    }

    /// Defines a word that has no data field.
    pub fn define(&mut self, name: &str, behavior: Behavior<H>) -> Result<Xt> {
        self.define_with(name, |_| Ok((behavior, None)))
    }

    /// Defines a word whose data field starts with `cells`.
    pub(crate) fn define_with_cells(
        &mut self,
        name: &str,
        cells: &[Cell],
        behavior: impl FnOnce(Addr) -> Behavior<H>,
    ) -> Result<Xt> {
        self.define_with(name, |forth| {
            let body = forth.allot_cells(cells)?;
            Ok((behavior(body), Some(body)))
        })
    }

    fn allot_cells(&mut self, cells: &[Cell]) -> Result<Addr> {
        self.data.align(8)?;
        // Headers take no room here, and `body>` must tell an empty data field from the next.
        let here = self.data.here;
        let near = self.dictionary.all().rev().take_while(|(_, word)| word.here.offset(16) > here);
        if near.into_iter().any(|(_, word)| word.body == Some(here)) {
            self.data.allot(8)?;
        }
        let body = self.data.allot(8 * cells.len() as i64)?;
        (0..).zip(cells).try_for_each(|(index, &cell)| self.store(body.offset(8 * index), cell))?;
        Ok(body)
    }

    /// `instance`: the next variable, value, defer or buffer belongs to each instance.
    pub fn mark_instance(&mut self) {
        self.compiler.instance = true;
    }

    /// Defines a word that keeps one cell, in the data space or in each instance.
    fn define_cell(
        &mut self,
        name: &str,
        initial: Cell,
        behavior: fn(Place) -> Behavior<H>,
    ) -> Result<Xt> {
        if !core::mem::take(&mut self.compiler.instance) {
            return self.define_with_cells(name, &[initial], |body| behavior(Place::Fixed(body)));
        }
        self.define_with(name, |forth| {
            let item = H::new_instance_item(forth, 8, true)?;
            let addr = H::instance_item(forth, item)?;
            forth.store(addr, initial)?;
            Ok((behavior(Place::Instance(item)), None))
        })
    }

    /// `create`
    pub fn define_created(&mut self, name: &str) -> Result<Xt> {
        self.define_with_cells(name, &[], Behavior::Created)
    }

    /// `constant`
    pub fn define_constant(&mut self, name: &str, value: Cell) -> Result<Xt> {
        self.define_with_cells(name, &[value], |_| Behavior::Constant(value))
    }

    /// `variable`
    pub fn define_variable(&mut self, name: &str) -> Result<Xt> {
        self.define_cell(name, 0, Behavior::Variable)
    }

    /// `value`
    pub fn define_value(&mut self, name: &str, value: Cell) -> Result<Xt> {
        self.define_cell(name, value, Behavior::Value)
    }

    /// `defer`
    pub fn define_defer(&mut self, name: &str) -> Result<Xt> {
        let unset = self.dictionary.builtin("(unset-defer)");
        self.define_cell(name, unset.into_cell(), Behavior::Defer)
    }

    /// `buffer:`
    pub fn define_buffer(&mut self, name: &str, len: u32) -> Result<Xt> {
        let in_instance = core::mem::take(&mut self.compiler.instance);
        self.define_with(name, |forth| {
            if in_instance {
                let item = H::new_instance_item(forth, len, false)?;
                return Ok((Behavior::Variable(Place::Instance(item)), None));
            }
            let block = forth.allocate(len, 1, Owner::Firmware)?;
            forth.memory.fill(block.addr, len, 0)?;
            Ok((Behavior::Buffer(block), Some(block.addr)))
        })
    }

    /// The address of a word's data.
    #[inline]
    pub fn address(&mut self, place: Place) -> Result<Addr> {
        match place {
            Place::Fixed(addr) => Ok(addr),
            Place::Instance(item) => H::instance_item(self, item),
        }
    }

    /// Fails unless `to` can store into the word.
    pub fn check_to(&self, xt: Xt) -> Result {
        match self.dictionary.word(xt)?.behavior {
            Behavior::Value(_)
            | Behavior::TwoValue(_)
            | Behavior::Defer(_)
            | Behavior::Variable(_)
            | Behavior::Register { .. } => Ok(()),
            _ => throw!(BAD_NAME, "{} is not a value or a defer word", self.dictionary.name(xt)),
        }
    }

    /// `to`: pops a new value, or a new behavior, for a word.
    pub fn store_to(&mut self, xt: Xt) -> Result {
        let (place, item) = match self.dictionary.word(xt)?.behavior {
            Behavior::Value(place) | Behavior::Variable(place) => (place, self.stack.pop()?),
            Behavior::Defer(place) => (place, self.pop_xt()?.into_cell()),
            Behavior::TwoValue(body) => {
                let [deeper, top] = self.stack.take()?;
                self.store(body.offset(8), deeper)?;
                (Place::Fixed(body), top)
            }
            Behavior::Register { set, .. } => {
                let value = self.stack.pop()?;
                return set(self, value);
            }
            _ => return self.check_to(xt),
        };
        let addr = self.address(place)?;
        self.store(addr, item)
    }

    /// `patch`: changes one operation, in every word that runs the definition.
    pub fn replace_op(&mut self, old: &Rc<Definition>, index: usize, op: Op) -> Result {
        self.need_room(size_of_val(&old.ops[..]))?;
        let mut new = Definition::clone(old);
        new.ops[index] = op;
        let new = Rc::new(new);
        for word in self.dictionary.all_mut() {
            if let Behavior::Colon(definition) | Behavior::Does(_, definition, _) =
                &mut word.behavior
                && Rc::ptr_eq(definition, old)
            {
                *definition = new.clone();
            }
        }
        self.native.discard();
        Ok(())
    }

    /// `forget`: removes a word and all later ones.
    pub fn forget(&mut self, xt: Xt) -> Result {
        if self.dictionary.is_fenced(xt) {
            throw!(BAD_FORGET, "{} is part of the firmware", self.dictionary.name(xt));
        }
        if self.compiler.is_open() {
            throw!(BAD_FORGET, "a definition is open");
        }
        self.remove_from(xt);
        Ok(())
    }

    pub(crate) fn remove_from(&mut self, first: Xt) {
        self.native.discard_from(first);
        while let Some(word) = self.dictionary.pop_from(first) {
            self.data.here = word.here;
            if let Behavior::Buffer(block) = word.behavior {
                self.pool.release(block.addr);
            }
        }
        self.data.native_cells.split_off(&self.data.here);
        self.compiler.latest = None;
    }
}
