//! What is checked of a serialized sketch before the library reads it. The library believes some figures that it should not:
//! a few bytes can ask it for gigabytes, or make it overflow later.

use crate::count_min;
use crate::spec::{Shape, SketchKind};

/// As many as the largest theta sketch that a field can declare may hold.
const THETA_ENTRIES: u32 = 1 << 17;
const HIGHEST_REGISTER: u8 = 63;

/// Little-endian, and zero beyond the end, which the library then refuses.
fn number(bytes: &[u8], at: usize, length: usize) -> u32 {
    bytes.iter().skip(at).take(length).rev().fold(0, |number, byte| (number << 8) | u32::from(*byte))
}

pub fn check(shape: Shape, bytes: &[u8]) -> Result<(), String> {
    use SketchKind::*;
    let number = |at, length| number(bytes, at, length);
    let families =
        [(7, Hll), (3, Theta), (count_min::FAMILY, CountMin), (10, FrequentItems), (20, TDigest), (21, Bloom)];
    match families.into_iter().find(|(family, _)| bytes.len() >= 8 && bytes[2] == *family) {
        Some((_, kind)) if kind == shape.kind => {}
        Some((_, kind)) => return Err(format!("expected the kind {}, got {}", shape.kind.name(), kind.name())),
        None => {
            return Err(format!("it is damaged, or of a kind that is not known here; expected {}", shape.kind.name()));
        }
    }
    let parameters = match shape.kind {
        Hll | FrequentItems => vec![("lgK", shape.size, number(3, 1))],
        TDigest => vec![("k", shape.size, number(3, 2))],
        Bloom => {
            vec![("hashes", shape.hashes.into(), number(4, 2)), ("width", shape.size, number(16, 4).saturating_mul(64))]
        }
        Theta | CountMin => Vec::new(),
    };
    let differing = parameters.into_iter().find(|(_, declared, given)| declared != given);
    if let Some((name, declared, given)) = differing {
        return Err(format!("expected {name} to be {declared}, got {given}"));
    }
    match shape.kind {
        Hll if !is_sound_hll(bytes) => Err("it is damaged: its figures do not fit its registers".into()),
        // Only the compressed form, version 4, has entries of less than their size.
        Theta if bytes[1] == 4 && number(8 * usize::from(bytes[0].min(2)), bytes[4].into()) > THETA_ENTRIES => {
            Err(format!("it has more than {THETA_ENTRIES} entries"))
        }
        _ => Ok(()),
    }
}

/// `bytes` has a whole preamble, and the size that its field declares.
fn is_sound_hll(bytes: &[u8]) -> bool {
    let slots = 1usize << bytes[3];
    let lowest = bytes[6];
    let mode = bytes[7] & 3;
    let width = (bytes[7] >> 2) & 3;
    if mode < 2 {
        let (count, start) = if mode == 0 { (lowest.into(), 8) } else { (number(bytes, 8, 4), 12) };
        let coupons = (start..bytes.len()).step_by(4).map(|at| number(bytes, at, 4)).filter(|coupon| *coupon != 0);
        return coupons.clone().all(|coupon| coupon >> 26 != 0) && coupons.count() == count as usize;
    }
    let bits = 4 + 2 * usize::from(width);
    let register = |slot: usize| (number(bytes, 40 + slot * bits / 8, 2) >> (slot * bits % 8)) & ((1 << bits) - 1);
    let sums = bytes.get(8..32).unwrap_or_default().as_chunks().0.iter().map(|sum| f64::from_le_bytes(*sum));
    // Four bits count up from the lowest register, and 15 stands for a value that is kept apart.
    let fits = |register: u32| u32::from(lowest) + if register == 15 { 0 } else { register } <= HIGHEST_REGISTER.into();
    sums.clone().all(|sum| sum.is_finite() && sum >= 0.0)
        && (0..slots).filter(|slot| register(*slot) == 0).count() <= number(bytes, 32, 4) as usize
        && (bits > 4 || (0..slots).map(register).all(fits))
}
