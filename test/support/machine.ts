import { storageOn } from '../../app/base/storage.ts';
import { systemMachine } from '../../app/base/system/machine.ts';
import { systemNetwork } from '../../p2p/network/system/stack.ts';

/** The real machine, for parts that a test makes by hand. */
export const machine = { ...systemMachine, storage: storageOn(systemMachine.disk), stack: systemNetwork };
export const { clock, disk, random } = machine;
