//! What is added to a sketch, hashed as the other DataSketches libraries hash it.

use std::borrow::Cow;
use std::hash::{Hash, Hasher};

pub enum Item<'a> {
    Text(Cow<'a, str>),
    Integer(i64),
    Float(f64),
}

impl Item<'_> {
    pub fn bytes(&self) -> Cow<'_, [u8]> {
        match self {
            Item::Text(text) => text.as_bytes().into(),
            Item::Integer(integer) => integer.to_le_bytes().to_vec().into(),
            // Adding zero turns -0.0 into 0.0.
            Item::Float(float) => (float + 0.0).to_le_bytes().to_vec().into(),
        }
    }

    /// The other libraries pass over an empty string.
    pub fn is_blank(&self) -> bool {
        matches!(self, Item::Text(text) if text.is_empty())
    }
}

impl Hash for Item<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write(&self.bytes());
    }
}
