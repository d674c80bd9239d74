//! A core between turns, as part of a state in the [lanes](crate::sim::lanes)' graph.

use super::Core;
use crate::model::Model;
use crate::sim::Cycle;
use crate::sim::number::Number;
use crate::sim::order::Stage;
use crate::sim::pipeline::Demand;
use crate::sim::script::{Scene, Script};

impl<N: Number> Core<N> {
    /// Blanks what no later turn reads, so that cores which will behave alike are equal.
    pub fn put_away(&mut self, model: Model) {
        let is_hindered = match self.here.stretch.demand {
            Demand::Store => true,
            Demand::Load | Demand::Atomic => model == Model::Rmo,
            _ => false,
        };
        if !is_hindered {
            self.hindrance = Cycle::ZERO;
        }
        if self.has_halted() {
            self.order.drop_bounds();
            self.order.entries.retain(|entry| entry.stage != Stage::Performed);
            self.loads.fill(Default::default());
            (self.countdown, self.control) = Default::default();
        }
        (self.now, self.due, self.here) = (Cycle::ZERO, Cycle::ZERO, Scene::default());
    }

    pub fn take_out(&mut self, model: Model, script: &Script) {
        (self.due, self.here) = (self.order.due(model), *script.scene(self.scene));
    }

    /// Every number in the core, with the two that are always in use first.
    pub fn numbers(&mut self) -> impl Iterator<Item = &mut N> {
        let Self { clock, now, wake, due, order, countdown, hindrance, loads, control, .. } = self;
        let loads = loads.iter_mut().map(|load| &mut load.due);
        let times = order.times().chain([due, now, wake, hindrance, control]).chain(loads);
        [&mut clock.0, countdown].into_iter().chain(times.map(|time| &mut time.0))
    }

    pub fn size(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.order.entries[..]) + size_of_val(&self.loads[..])
    }
}
