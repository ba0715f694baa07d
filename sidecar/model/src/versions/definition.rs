//! All that the store remembers of a table's declarations. It is kept, and travels in the feed, as JSON.
//!
//! What a stored row becomes in another version must never change, because its index entries are found again by working
//! that out. So an edit to a version that may have rows adds only what conversions ignore.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::schema::rules::invalid;
use crate::versions::migration::check_way;
use crate::{Dialect, Field, Index, IndexState, Migration, Purpose, Result, Rollout, RolloutPhase, Schema, TableIndex};

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Definition {
    pub name: String,
    /// The revision that created the table. A table made again under the same name has another id.
    pub id: u64,
    /// The revision of the latest declaration.
    pub shape: u64,
    /// That declaration. All but its fields and indexes holds for every version.
    pub spec: Schema,
    /// For a table that the store keeps for its own ends.
    pub purpose: Option<Purpose>,
    /// Whether it is or has been Available, so that an outbox may hold writes for it.
    pub is_marked: bool,
    /// The version that a pod without a pin speaks, and that rows are moved to.
    pub current: u32,
    /// The highest version that a row may be in. Those above it can still be declared anew.
    pub newest: u32,
    /// The versions whose indexes are kept, and that every write must fit.
    pub served: BTreeSet<u32>,
    /// Whether some rows may be in another version than the current one.
    pub is_mixed: bool,
    pub rollout: Option<Rollout>,
    /// The restore that is filling the table, which cannot be used meanwhile.
    pub restoring: Option<u64>,
    pub indexes: Vec<TableIndex>,
    last_index_id: u32,
    pub(crate) versions: BTreeMap<u32, Version>,
    /// By the version that each leads up to.
    pub(crate) links: BTreeMap<u32, Link>,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub(crate) struct Version {
    /// The revision that declared it. An older row of this number is of a version that has been replaced.
    pub since: u64,
    pub fields: Vec<Field>,
    pub indexes: Vec<Index>,
    /// By field, as JSON: the default that it was declared with, which is what a converted row gets.
    pub fills: BTreeMap<String, String>,
    /// The fields that were added later, with the revisions that did so, in that order.
    pub added: Vec<(String, u64)>,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub(crate) struct Link {
    /// A field that was added after this revision is not carried across.
    pub since: u64,
    pub migration: Migration,
    #[serde(default, skip_serializing_if = "Dialect::is_first")]
    pub dialect: Dialect,
}

impl Link {
    fn of(migration: &Migration, since: u64) -> Link {
        Link { since, migration: migration.clone(), dialect: Dialect::LATEST }
    }
}

impl Version {
    fn of(spec: &Schema, since: u64) -> Version {
        let fill = |field: &Field| Some((field.name.clone(), field.default.as_ref()?.to_string()));
        let fills = spec.fields.iter().filter_map(fill).collect();
        Version { since, fields: spec.fields.clone(), indexes: spec.indexes.clone(), fills, added: Vec::new() }
    }

    fn edit(&mut self, spec: &Schema, revision: u64) -> Result<()> {
        spec.validate_same_rows(&self.fields)?;
        for field in spec.fields.iter().filter(|new| self.fields.iter().all(|old| old.name != new.name)) {
            self.added.push((field.name.clone(), revision));
            self.fills.extend(field.default.as_ref().map(|default| (field.name.clone(), default.to_string())));
        }
        self.fields = spec.fields.clone();
        self.indexes = spec.indexes.clone();
        Ok(())
    }

    pub fn had_by(&self, field: &str, revision: u64) -> bool {
        self.added.iter().all(|(name, added)| name != field || *added <= revision)
    }

    /// As a conversion across a link of that revision finds them: without later fields, and without later defaults.
    fn fields_by(&self, revision: u64) -> Vec<Field> {
        let fields = self.fields.iter().filter(|field| self.had_by(&field.name, revision)).cloned();
        fields
            .map(|field| Field {
                default: field.default.clone().filter(|_| self.fills.contains_key(&field.name)),
                ..field
            })
            .collect()
    }

    /// The fields and values that a row written under `shape` gets as it is read, so that adding them rewrote nothing.
    pub fn backfills(&self, shape: u64) -> impl Iterator<Item = (&str, &str)> {
        let later = self.added.iter().filter(move |(_, added)| *added > shape);
        later.filter_map(|(name, _)| Some((name.as_str(), self.fills.get(name)?.as_str())))
    }
}

impl Definition {
    /// A new table starts at the version that it is declared with.
    pub fn new(name: String, spec: Schema, revision: u64) -> Result<Definition> {
        let version = spec.version;
        let blank = Definition {
            name,
            id: revision,
            shape: revision,
            purpose: None,
            is_marked: false,
            current: version,
            newest: version,
            served: [version].into(),
            is_mixed: false,
            rollout: None,
            restoring: None,
            indexes: Vec::new(),
            last_index_id: 0,
            versions: [(version, Version::of(&spec, revision))].into(),
            links: BTreeMap::new(),
            spec: spec.clone(),
        };
        blank.redefined(spec, revision)
    }

    pub fn require_restored(&self) -> Result<()> {
        let busy =
            || crate::Code::Unavailable.because(format!("the table {:?} is being restored from a backup", self.name));
        self.restoring.map_or(Ok(()), |_| Err(busy()))
    }

    pub fn redefined(&self, spec: Schema, revision: u64) -> Result<Definition> {
        self.require_restored()?;
        spec.validate()?;
        spec.validate_same_keys(&self.spec)?;
        spec.validate_same_migrations(self.links.range(..=self.newest).map(|(_, link)| &link.migration))?;
        let mut next = Definition { shape: revision, ..self.clone() };
        let target = spec.version;
        next.is_marked |= spec.is_available();
        for migration in spec.migrations.iter().filter(|migration| migration.to <= self.newest) {
            next.links.entry(migration.to).or_insert_with(|| Link::of(migration, revision));
        }
        let is_same =
            (target, &spec.fields, &spec.migrations) == (self.spec.version, &self.spec.fields, &self.spec.migrations);
        let is_new = target > self.newest && !is_same;
        let with_advice = |error: crate::Error| match target < self.spec.version {
            true => error.at(format_args!(
                "to roll back, declare the fields that version {target} had, as `podtable rollout undo` does"
            )),
            false => error,
        };
        if !is_new {
            self.check_edit_between_versions(&spec).map_err(with_advice)?;
        }
        match next.versions.get_mut(&target) {
            _ if is_new => next.declare_above(&spec, revision)?,
            Some(version) => version.edit(&spec, revision).map_err(with_advice)?,
            None if self.is_mixed || self.served.iter().any(|served| *served < target) => {
                return Err(invalid(format!(
                    "spec.version: the store has never had version {target}, and cannot learn it while others are in use"
                )));
            }
            None => drop(next.versions.insert(target, Version::of(&spec, revision))),
        }
        next.way_down_to(target)?;
        if is_new || target != self.spec.version {
            next.head_for(target, revision);
        }
        next.spec = spec;
        next.plan_indexes();
        Ok(next)
    }

    /// Refuses the edits that would change what a row of another version converts to, or that such a row cannot hold.
    fn check_edit_between_versions(&self, spec: &Schema) -> Result<()> {
        let Some(version) = self.versions.get(&spec.version) else { return Ok(()) };
        let is_alone = !self.is_mixed && !self.is_rolling() && self.served == [spec.version].into();
        for field in &spec.fields {
            let (edit, until) = match version.fields.iter().find(|old| old.name == field.name) {
                // One that is required and has no default is refused with a better message.
                None if spec.version < self.newest && (field.optional || field.default.is_some()) => {
                    ("added", "the rollback is complete")
                }
                Some(old) if field.optional && !old.optional && !is_alone => {
                    ("made optional", "no other version is in use")
                }
                _ => continue,
            };
            return Err(invalid(format!(
                "spec.fields: \"{}\" cannot be {edit} in version {} until {until}",
                field.name, spec.version
            )));
        }
        Ok(())
    }

    /// Replaces whatever was declared above the versions that may have rows.
    fn declare_above(&mut self, spec: &Schema, revision: u64) -> Result<()> {
        let fields = self.versions.get(&self.newest).map(|newest| newest.fields_by(revision)).unwrap_or_default();
        spec.validate_upgrade_from(&Schema { fields, version: self.newest, ..self.spec.clone() })?;
        let versions = self.versions.split_off(&(self.newest + 1));
        let links = self.links.split_off(&(self.newest + 1));
        let migrations = spec.migrations_above(self.newest)?;
        let is_as_before = migrations
            .iter()
            .all(|migration| links.get(&migration.to).is_some_and(|link| link.migration == **migration));
        let before = versions
            .get(&spec.version)
            .filter(|version| is_as_before && version.fields == spec.fields && version.added.is_empty());
        self.versions.insert(spec.version, Version::of(spec, before.map_or(revision, |version| version.since)));
        self.links.extend(migrations.into_iter().map(|migration| (migration.to, Link::of(migration, revision))));
        self.indexes.iter_mut().for_each(|index| index.versions.retain(|version| *version <= self.newest));
        Ok(())
    }

    /// Fails, saying what is lacking, unless rows of the newest version can be shown in `version`.
    pub fn way_down_to(&self, version: u32) -> Result<()> {
        self.way_down(self.newest, version)
    }

    pub(crate) fn way_down(&self, from: u32, to: u32) -> Result<()> {
        let known: Vec<(&u32, &Version)> = self.versions.range(to..=from.max(to)).collect();
        known.windows(2).try_for_each(|pair| {
            let [(low, lower), (high, higher)] = [pair[0], pair[1]];
            let missing =
                |to| invalid(format!("spec.migrations: going down to version {low} needs a migration with `to: {to}`"));
            let links = (low + 1..=*high)
                .rev()
                .map(|to| self.links.get(&to).ok_or_else(|| missing(to)))
                .collect::<Result<Vec<_>>>()?;
            let [first, last] = [links.first(), links.last()].map(|link| link.map_or(0, |link| link.since));
            let migrations: Vec<_> = links.iter().map(|link| &link.migration).collect();
            check_way(&higher.fields_by(first), &lower.fields_by(last), &migrations, false)?
        })
    }

    pub(crate) fn schema_of(&self, version: u32) -> Option<Schema> {
        let Version { fields, indexes, .. } = self.versions.get(&version)?.clone();
        Some(Schema { fields, indexes, version, migrations: Vec::new(), ..self.spec.clone() })
    }

    /// Ids are never used twice, so no entry of an earlier index can be taken for a later one's.
    pub fn new_index_id(&mut self) -> u32 {
        self.last_index_id += 1;
        self.last_index_id
    }

    /// Gives each version in use its indexes. Versions share one wherever it sorts their rows alike.
    pub(crate) fn plan_indexes(&mut self) {
        let arriving = self
            .rollout
            .as_ref()
            .filter(|rollout| rollout.phase == RolloutPhase::Distributing)
            .map(|rollout| rollout.to);
        let in_use = self.served.iter().copied().chain(arriving);
        let wanted: Vec<(u32, Index)> = in_use
            .flat_map(|version| self.versions[&version].indexes.iter().map(move |spec| (version, spec.clone())))
            .collect();
        for (version, spec) in &wanted {
            // Every row is known to convert to these two. One that is taken up again may find rows that do not.
            let may_join = *version == self.current || Some(*version) == arriving;
            let sorts_alike =
                |other: &u32| may_join && spec.fields.iter().all(|field| self.preserves(field, *version, *other));
            let own = self.indexes.iter().position(|index| index.spec == *spec && index.versions.contains(version));
            match own.or_else(|| {
                self.indexes.iter().position(|index| index.spec == *spec && index.versions.iter().any(sorts_alike))
            }) {
                Some(position) => drop(self.indexes[position].versions.insert(*version)),
                None => {
                    let index = TableIndex {
                        id: self.new_index_id(),
                        spec: spec.clone(),
                        state: IndexState::UNBUILT,
                        versions: [*version].into(),
                    };
                    self.indexes.push(index);
                }
            }
        }
        self.indexes.retain_mut(|index| {
            index
                .versions
                .retain(|version| wanted.iter().any(|(wanted, spec)| wanted == version && *spec == index.spec));
            !index.versions.is_empty()
        });
    }

    /// Whether a field has the same value in both versions, in every row.
    fn preserves(&self, name: &str, one: u32, other: u32) -> bool {
        let low = one.min(other);
        let high = one.max(other);
        let links = || self.links.range(low..=high).filter(|(to, _)| **to > low).map(|(_, link)| link);
        let kind_in = |version: &Version| {
            let field = version.fields.iter().find(|field| field.name == name)?;
            let is_never_filled = self.versions.range(low..=high).all(|(_, any)| !any.fills.contains_key(name));
            ((!field.optional || is_never_filled) && links().all(|link| version.had_by(name, link.since)))
                .then_some(field.kind)
        };
        let kinds: Vec<_> = self.versions.range(low..=high).map(|(_, version)| kind_in(version)).collect();
        kinds.iter().all(|kind| kind.is_some() && *kind == kinds[0])
            && links().all(|link| !link.migration.up.contains_key(name) && !link.migration.down.contains_key(name))
    }
}
