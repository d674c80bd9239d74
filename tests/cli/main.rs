//! The commands, run as a user runs them.

mod allowed;
mod c;
mod cases;
mod cat;
mod catalog;
mod check;
mod distribution;
mod endless;
mod fence;
mod generate;
mod html;
mod imperative;
mod logs;
mod misread;
mod outputs;
mod profile;
mod run;
mod sandbox;
mod shards;
mod signals;
mod snapshots;
mod source;
mod suites;
mod sweep;
mod threads;
mod trace;
