//! A sketch of any kind, between reading it and writing it back.

use datasketches::bloom::{BloomFilter, BloomFilterBuilder};
use datasketches::frequencies::FrequentItemsSketch;
use datasketches::hll::{HllSketch, HllType, HllUnion};
use datasketches::tdigest::TDigestMut;
use datasketches::theta::{CompactThetaSketch, ThetaSketchBuilder, ThetaUnionBuilder};

use crate::count_min::CountMin;
use crate::framing;
use crate::item::Item;
use crate::spec::{Shape, SketchKind};

/// Totals stay exact as floats, and far from the overflows at which the library panics.
const MOST_WEIGHT: f64 = (1u64 << 52) as f64;
const FREQUENT_ITEM_BYTES: usize = 1_024;

pub enum Sketch {
    Hll(HllSketch),
    Theta(CompactThetaSketch),
    CountMin(CountMin),
    FrequentItems(FrequentItemsSketch<String>),
    TDigest(TDigestMut),
    Bloom(BloomFilter),
}

fn said(error: datasketches::error::Error) -> String {
    error.to_string()
}

impl Sketch {
    pub fn empty(shape: Shape) -> Result<Sketch, String> {
        let size = shape.size;
        Ok(match shape.kind {
            SketchKind::Hll => Sketch::Hll(HllSketch::new(size as u8, HllType::Hll8).map_err(said)?),
            SketchKind::Theta => Sketch::Theta(ThetaSketchBuilder::default().build().map_err(said)?.compact(true)),
            SketchKind::CountMin => Sketch::CountMin(CountMin::empty(shape)),
            SketchKind::FrequentItems => Sketch::FrequentItems(FrequentItemsSketch::new(1 << size).map_err(said)?),
            SketchKind::TDigest => Sketch::TDigest(TDigestMut::new(size as u16).map_err(said)?),
            SketchKind::Bloom => {
                Sketch::Bloom(BloomFilterBuilder::with_size(size.into(), shape.hashes.into()).build().map_err(said)?)
            }
        })
    }

    pub fn read(shape: Shape, bytes: &[u8]) -> Result<Sketch, String> {
        framing::check(shape, bytes)?;
        let sketch = match shape.kind {
            SketchKind::Hll => HllSketch::deserialize(bytes).map(Sketch::Hll),
            SketchKind::Theta => CompactThetaSketch::deserialize(bytes).map(Sketch::Theta),
            SketchKind::CountMin => Ok(Sketch::CountMin(CountMin::read(shape, bytes)?)),
            SketchKind::FrequentItems => FrequentItemsSketch::deserialize(bytes).map(Sketch::FrequentItems),
            SketchKind::TDigest => TDigestMut::deserialize(bytes).map(Sketch::TDigest),
            SketchKind::Bloom => BloomFilter::deserialize(bytes).map(Sketch::Bloom),
        };
        sketch
            .map_err(|error| format!("it is damaged: {error}"))
            .and_then(|sketch| sketch.check_weight().map(|()| sketch))
    }

    pub fn serialize(self) -> Vec<u8> {
        match self {
            Sketch::Hll(sketch) => sketch.serialize(),
            Sketch::Theta(sketch) => sketch.serialize(),
            Sketch::CountMin(sketch) => sketch.serialize(),
            Sketch::FrequentItems(sketch) => sketch.serialize(),
            Sketch::TDigest(mut sketch) => sketch.serialize(),
            Sketch::Bloom(filter) => filter.serialize(),
        }
    }

    fn check_weight(&self) -> Result<(), String> {
        let weight = match self {
            Sketch::CountMin(sketch) => sketch.total(),
            Sketch::FrequentItems(sketch) => sketch.total_weight() as f64,
            Sketch::TDigest(sketch) => sketch.total_weight() as f64,
            _ => 0.0,
        };
        if weight <= MOST_WEIGHT { Ok(()) } else { Err(format!("its total weight would be above {MOST_WEIGHT}")) }
    }

    pub fn add(&mut self, shape: Shape, items: &[(Item, u32)]) -> Result<(), String> {
        let counted = || items.iter().filter(|(item, weight)| *weight > 0 && !item.is_blank());
        match self {
            Sketch::Hll(_) | Sketch::Theta(_) => {
                // Through a union, which also brings a sketch that came from elsewhere into the one form that is kept here.
                let mut fresh = Sketch::empty(shape)?;
                if let Sketch::Hll(sketch) = &mut fresh {
                    counted().for_each(|(item, _)| sketch.update(item));
                } else {
                    let mut sketch = ThetaSketchBuilder::default().lg_k(shape.size as u8).build().map_err(said)?;
                    counted().for_each(|(item, _)| sketch.update(item));
                    fresh = Sketch::Theta(sketch.compact(true));
                }
                self.merge(shape, fresh)?;
            }
            Sketch::CountMin(sketch) => {
                counted().for_each(|(item, weight)| sketch.add(&item.bytes(), (*weight).into()))
            }
            Sketch::Bloom(filter) => counted().for_each(|(item, _)| filter.insert(item)),
            Sketch::FrequentItems(sketch) => items.iter().try_for_each(|(item, weight)| match item {
                Item::Text(text) if text.len() <= FREQUENT_ITEM_BYTES => {
                    sketch.update_with_weight_ref(&**text, (*weight).into());
                    Ok(())
                }
                _ => Err(format!("its items are strings of up to {FREQUENT_ITEM_BYTES} bytes")),
            })?,
            Sketch::TDigest(sketch) => {
                for item in items {
                    sketch.update(match item {
                        (Item::Integer(integer), 1) => *integer as f64,
                        (Item::Float(float), 1) => *float,
                        _ => return Err("its items are numbers, without weights".into()),
                    });
                }
            }
        }
        self.check_weight()
    }

    pub fn merge(&mut self, shape: Shape, other: Sketch) -> Result<(), String> {
        match (&mut *self, &other) {
            (Sketch::Hll(own), Sketch::Hll(other)) => {
                let mut union = HllUnion::new(shape.size as u8).map_err(said)?;
                [&*own, other].into_iter().for_each(|sketch| union.update(sketch));
                *own = union.to_sketch(HllType::Hll8);
            }
            (Sketch::Theta(own), Sketch::Theta(other)) => {
                let mut union = ThetaUnionBuilder::default().lg_k(shape.size as u8).build().map_err(said)?;
                [&*own, other].into_iter().try_for_each(|sketch| union.update(sketch)).map_err(said)?;
                *own = union.to_sketch(true);
            }
            (Sketch::CountMin(own), Sketch::CountMin(other)) => own.merge(other),
            (Sketch::FrequentItems(own), Sketch::FrequentItems(other)) => own.merge(other),
            (Sketch::TDigest(own), Sketch::TDigest(other)) => own.merge(other),
            (Sketch::Bloom(own), Sketch::Bloom(other)) => own.union(other).map_err(said)?,
            _ => return Err("the two are of different kinds".into()),
        }
        self.check_weight()
    }
}
