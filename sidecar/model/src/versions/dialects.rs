//! Migrations beside members of the first release, which evaluate every one in the first [`Dialect`].
//!
//! Many migrations give the same rows in both dialects, and those members need not know of the difference. This module tells
//! which may not. It errs on the side of caution.

use crate::versions::conversion::takes_null_as_a_value;
use crate::versions::definition::Link;
use crate::{Definition, Dialect, Expression, Field, FieldType, Migration, Result, RolloutPhase, Schema};

/// It compiles in every dialect, and fails with its own text.
const REFUSAL: &str = "int('a row that this sidecar is too old to convert; restart its pod')";

impl Migration {
    fn sources(&self) -> impl Iterator<Item = &String> {
        self.up.values().chain(self.down.values())
    }
}

impl Schema {
    /// Fails if a member that knows only that dialect could not compile the migrations.
    pub fn check_dialect(&self, dialect: Dialect) -> Result<()> {
        let mut sources = self.migrations.iter().flat_map(Migration::sources);
        Ok(sources.try_for_each(|source| Expression::compile_in(source, dialect).map(drop))?)
    }
}

impl Definition {
    fn fields_of_all_versions(&self) -> impl Iterator<Item = &Field> {
        self.versions.values().flat_map(|version| &version.fields)
    }

    fn differs_in_first_dialect(&self, link: &Link) -> bool {
        let may_hold_long_numbers =
            |field: &Field| matches!(field.kind, FieldType::Float | FieldType::List | FieldType::Map | FieldType::Any);
        let is_read_alike = |name: &str| {
            let mut declared = self.fields_of_all_versions().filter(|field| field.name == name).peekable();
            declared.peek().is_some() && !declared.any(may_hold_long_numbers)
        };
        let is_evaluated_alike = |expression: Expression| {
            let is_rename = expression.as_field().is_some();
            let reads_alike = !expression.takes_whole_row() && expression.fields().into_iter().all(is_read_alike);
            is_rename || (reads_alike && !expression.calls_what_has_changed())
        };
        let mut sources = link.migration.sources();
        !link.dialect.is_first()
            && (self.fields_of_all_versions().any(|field| takes_null_as_a_value(field, link.dialect))
                || !sources.all(|source| Expression::compile(source).is_ok_and(is_evaluated_alike)))
    }

    /// Whether one of the migrations that the latest declaration brought needs the second dialect.
    pub fn declares_what_first_dialect_misreads(&self) -> bool {
        self.links.values().any(|link| link.since == self.shape && self.differs_in_first_dialect(link))
    }

    /// Whether the first dialect may convert a row wrongly between two of the versions up to `highest`.
    pub fn is_misread_up_to(&self, highest: u32) -> bool {
        let lowest = self.versions.keys().next().copied().unwrap_or(highest);
        self.links.range(..=highest).any(|(to, link)| *to > lowest && self.differs_in_first_dialect(link))
    }

    /// The same, for the versions that rows are stored, shown or indexed in now.
    pub fn is_misread(&self) -> bool {
        let arriving = self.rollout_in(RolloutPhase::Distributing).map_or(0, |rollout| rollout.to);
        self.is_misread_up_to(self.newest.max(arriving))
    }

    /// The versions whose migrations are in the second dialect.
    pub(crate) fn in_second_dialect(&self) -> Vec<u32> {
        self.links.iter().filter(|(_, link)| !link.dialect.is_first()).map(|(to, _)| *to).collect()
    }

    /// Puts all other migrations in the first dialect. That is for a definition whose migrations have not run yet.
    pub fn limit_second_dialect_to(&mut self, versions: &[u32]) {
        for (_, link) in self.links.iter_mut().filter(|(to, _)| !versions.contains(to)) {
            link.dialect = Dialect::First;
        }
    }

    /// What a sidecar of the first release is told, if not this. Of a table that it would misread it is to hold no copy, so
    /// that it reads through a voter; and where it would still convert a row itself, it fails instead.
    pub fn for_first_release(&self) -> Option<Definition> {
        let is_misread = self.is_misread();
        let mut told = self.clone();
        if is_misread {
            told.spec.replication.copies = Some(Vec::new());
        }
        for link in told.links.values_mut().filter(|link| self.differs_in_first_dialect(link)) {
            for source in link.migration.up.values_mut().chain(link.migration.down.values_mut()) {
                if is_misread || Expression::compile_in(source, Dialect::First).is_err() {
                    REFUSAL.clone_into(source);
                }
            }
        }
        Some(told).filter(|told| told != self)
    }
}
