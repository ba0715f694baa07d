//! Sketch fields. A sketch is stored as it is serialized by Apache DataSketches, in base64.
//!
//! Every voter computes the next bytes for itself, so only kinds whose results have no random part are offered.

mod count_min;
mod estimation;
mod framing;
mod item;
mod murmur;
mod spec;
mod state;

pub use estimation::Estimation;
pub use spec::{SketchKind, SketchSpec};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use self::spec::Shape;
use self::state::Sketch;
use crate::row::value::{Scalar, mismatch};
use crate::{Code, Field, FieldType, Result};

impl Field {
    pub(crate) fn sketch_spec(&self) -> Result<Shape> {
        let other =
            || Code::SchemaMismatch.because(format!("\"{}\" is {}, not a sketch", self.name, self.kind.described()));
        (self.kind == FieldType::Sketch).then(|| self.sketch.clone().unwrap_or_default().shape()).ok_or_else(other)
    }

    fn in_sketch<T>(&self, outcome: Result<T, String>) -> Result<T> {
        outcome.map_err(|fault| Code::SchemaMismatch.because(format!("the sketch \"{}\": {fault}", self.name)))
    }

    fn read_sketch(&self, json: Option<&str>) -> Result<Sketch> {
        let shape = self.sketch_spec()?;
        let Some(json) = json else { return self.in_sketch(Sketch::empty(shape)) };
        match Scalar::parse(FieldType::Sketch, json) {
            Some(Scalar::Bytes(bytes)) => self.in_sketch(Sketch::read(shape, &bytes)),
            _ => Err(mismatch(&self.name, FieldType::Sketch.described(), json)),
        }
    }

    pub(crate) fn check_sketch(&self, json: &str) -> Result<()> {
        self.read_sketch(Some(json)).map(drop)
    }

    /// Read back first, since one that cannot be would take all that it has counted with it.
    fn written(&self, sketch: Sketch) -> Result<String> {
        let bytes = sketch.serialize();
        self.in_sketch(Sketch::read(self.sketch_spec()?, &bytes))?;
        Ok(format!("\"{}\"", BASE64_STANDARD.encode(bytes)))
    }

    /// All three are JSON.
    pub(crate) fn with_items(&self, sketch: Option<&str>, items: &str) -> Result<String> {
        let mut sketch = self.read_sketch(sketch)?;
        self.in_sketch(sketch.add(
            self.sketch_spec()?,
            &item::weighted(items).map_err(|error| error.at(format_args!("add.{}", self.name)))?,
        ))?;
        self.written(sketch)
    }

    pub(crate) fn merged(&self, sketch: Option<&str>, other: &str) -> Result<String> {
        let mut sketch = self.read_sketch(sketch)?;
        self.in_sketch(sketch.merge(self.sketch_spec()?, self.read_sketch(Some(other))?))?;
        self.written(sketch)
    }
}
