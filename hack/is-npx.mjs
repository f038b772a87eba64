// The first `npx atomix` in a clone runs `prepare`, which would rebuild dist/ under a running `npm start`.
process.exitCode = process.env.npm_command === 'exec' ? 0 : 1;
