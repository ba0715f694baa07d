//! The faults. They come at random moments, and do not wait for each other to end.
//!
//! Most are within what a store must survive without losing anything. For that, only one voter's volume is in doubt at a time
//! (see [`guard`]). The two that are [`Fault::LOSING`] go beyond it, and the store must then say what it has lost.

mod ambush;
mod cluster;
mod guard;
mod members;
mod nemesis;
mod network;
mod volumes;

pub use cluster::Cluster;
pub use nemesis::{Nemesis, Record, Weather};

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Fault {
    /// One member is cut off from all others.
    Isolation,
    /// Into two or three groups.
    Partition,
    OneWayPartition,
    /// Some links are cut, so that two members may reach a third and not each other.
    BrokenLinks,
    /// A partition that comes and goes.
    Flapping,
    Loss,
    Delay,

    Kill,
    KillLeader,
    /// With SIGTERM.
    Stop,
    KillOperator,
    /// Drops what has not been synced.
    PowerCut,
    PowerCutInAWrite,
    SlowDisk,
    /// Free space falls below a voter's reserve.
    NearlyFullDisk,
    /// Writes fail.
    FullDisk,
    ClockJump,
    /// Of the table `people`, to its other version.
    Rollout,
    Scale,
    WipeVoter,
    WipeSidecar,
    DamageVoter,
    DamageSidecar,
    /// A voter comes back on a copy of its earlier files.
    RestoreCopy,

    /// A voter comes back on an earlier snapshot of its volume, and cannot tell.
    RestoreSnapshot,
    /// The volumes of most voters are wiped.
    LoseMajority,

    /// One member goes from the last release's store version to today's.
    Upgrade,
    Downgrade,
    /// A voter falls behind. Then another fault strikes, and voters that are ahead go away.
    Ambush,
}

use Fault::*;

impl Fault {
    pub const OF_THE_NETWORK: [Fault; 7] = [Isolation, Partition, OneWayPartition, BrokenLinks, Flapping, Loss, Delay];
    pub const OF_MEMBERS: [Fault; 17] = [
        Kill,
        KillLeader,
        Stop,
        KillOperator,
        PowerCut,
        PowerCutInAWrite,
        SlowDisk,
        NearlyFullDisk,
        FullDisk,
        ClockJump,
        Rollout,
        Scale,
        WipeVoter,
        WipeSidecar,
        DamageVoter,
        DamageSidecar,
        RestoreCopy,
    ];
    pub const LOSING: [Fault; 2] = [RestoreSnapshot, LoseMajority];
}
