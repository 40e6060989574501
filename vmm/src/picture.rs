//! What a display shows, and the way to it from any thread.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::Error;

/// A display's picture at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Picture {
    /// Its width in pixels.
    pub width: u32,
    /// Its height in pixels.
    pub height: u32,
    /// Red, green and blue for each pixel, in rows from the top left.
    pub rgb: Vec<u8>,
}

type Source = Box<dyn FnMut() -> Result<Picture, Error> + Send>;

/// Takes pictures of the display of the latest power cycle.
#[derive(Default)]
pub(crate) struct Camera(Mutex<Option<Source>>);

impl Camera {
    pub(crate) fn aim(&self, source: impl FnMut() -> Result<Picture, Error> + Send + 'static) {
        *self.lock() = Some(Box::new(source));
    }

    pub(crate) fn shoot(&self) -> Result<Picture, Error> {
        self.lock().as_mut().ok_or(Error::NoDisplay)?()
    }

    /// Keeps the present picture for good, since its source is about to go.
    pub(crate) fn freeze(&self) {
        if let Some(source) = self.lock().as_mut() {
            let last = source().map_err(|error| error.to_string());
            *source = Box::new(move || last.clone().map_err(Error::PictureLost));
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Source>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
